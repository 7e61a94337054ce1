"""What travels on the topics: prices in; forecasts, alerts and rejections out."""
