"""The words of headings and dates, by language. Case and accents do not matter.

To support another language, add its words here. If a file has columns for two words of one
list, the earlier word is preferred.
"""

TIME = """
    date datetime timestamp time dates day period month year quarter week ts dt epoch unix
    fecha periodo dia mes ano anio hora data horario datahora datum zeit uhrzeit tag monat jahr
    zeitpunkt zeitstempel heure jour mois annee periode ora giorno mese anno tijd dag maand jaar
    dato tid czas godzina dzien rok tarih saat zaman tanggal waktu ngay paivamaara hour times
    tradedate дата время ημερομηνια تاريخ التاريخ תאריך วันที่ 日期 时间 時間 交易日期 日付 日時
    年月日 基準日 時刻 날짜 일자 시간
"""
YEAR = "year yyyy ano anio jahr annee anno jaar rok yil год 年"
MONTH = "month mm mes monat mois mese maand miesiac ay месяц 月"
DAY = "day dd dia tag jour giorno dag dzien gun день 日"
CLOCK = """
    time hour hhmm hhmmss hora horario zeit uhrzeit heure ora tijd tid czas godzina saat время
    时间 時刻
"""
# If there are two date columns, the one with such a word is not the date of the price.
OTHER_TIME = """
    end until to close local received updated expiry expiration maturity settlement issue
    hasta fin vencimiento vencimento fim bis ende echeance scadenza
"""

SYMBOL = """
    symbol ticker sym instrument pair ric secid security tic simbolo emisora instrumento
    nemotecnico symbole simbol sembol тикер 股票代码 证券代码 銘柄コード 종목코드
"""
# Such a column holds the symbols only if it distinguishes rows that have the same time.
LABEL = """
    isin code name asset stock series currency ccy product contract market codigo nombre clave
    serie moneda divisa activo ativo papel moeda nome nom devise wkn wahrung valuta kod 代码
    名称 コード
"""

OPEN = """
    open opening apertura abertura ouverture ouv eroffnung eroffnungskurs erster openingskoers
    otwarcie acilis pembukaan oppning открытие откр 开盘 开盘价 開盤 開盤價 始値 시가
"""
HIGH = """
    high highest max maximum maximo maxima alto haut hoch hochst hochstkurs tageshoch massimo
    hoog hoogste najwyzszy maks yuksek tertinggi hogsta максимум макс 最高 最高价 最高價 高値 고가
"""
LOW = """
    low lowest min minimum minimo minima bajo bas tief tiefst tiefstkurs tagestief laag laagste
    najnizszy dusuk terendah lagsta минимум мин 最低 最低价 最低價 安値 저가
"""
CLOSE = """
    close closing cierre fechamento fecho cloture fermeture schluss schlusskurs chiusura slot
    slotkoers zamkniecie kapanis penutupan stangning slutkurs закрытие закрытия 收盘 收盘价 收盤
    收盤價 終値 종가 settle settlement
"""
PRICE = """
    price last px prc ultimo ultima dernier zuletzt letzter laatste ostatnio senaste simdi son
    terakhir precio preco prix cours kurs prezzo prijs koers cena pris fiyat harga cotizacion
    cotacao mid nav rate tasa taxa taux value valor valeur wert valore waarde цена курс
    значение 价格 價格 価格 가격 현재가
"""
ADJUSTED = "adj adjusted adjclose ajustado ajuste bereinigt rettificato"
BID = "bid compra achat geld geldkurs denaro kupno alis покупка 买入价"
ASK = "ask offer venta venda vente brief briefkurs lettera sprzedaz satis продажа 卖出价"
RETURNS = """
    ret rets return returns logret logreturn logreturns retorno retornos rendite rentabilidad
"""
# Numeric columns that are not prices.
OTHER = """
    volume vol tickvol size qty quantity amount turnover trades count change chg pct var
    marketcap openint oi splits stocksplits capitalgains shrout outstanding id unnamed
    volumen variacion cantidad monto
    importe variacao quantidade negocios variation umsatz stuck veranderung variazione volumi
    wolumen zmiana hacim fark объем изм 成交量 成交额 涨跌幅 涨跌额 出来高 前日比 거래량
"""
# Above whole numbers, these mean identifiers or codes.
CODE = "id code cd no number flag permno permco gvkey cik cusip sedol sic siccd naics codigo clave"
DIVIDEND = """
    dividend dividends dividendo dividendos dividende dividenden dividendi dywidenda divcash divamt
    dividendamount cashdividend exdividend dividendpershare дивиденды 配当
"""
CORRECTION = "correction correccion correcao korrektur"
YES = "1 1.0 true t yes y x si sim verdadero wahr ja oui vrai"
NO = "0 0.0 false f no n nao falso falsch nein non faux"
REALIZED_VARIANCE = "realizedvariance realisedvariance rv rv5 varianzarealizada"
FILLERS = "de del do da di du of the plus obs"
TOTALS = "total totals sum subtotal totales suma soma summe gesamt totale totaal итого 合计"

# A month may be abbreviated to three letters or more.
MONTHS = """
    january february march april may june july august september october november december
    enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre
    janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro
    janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre
    januar februar marz april mai juni juli august september oktober november dezember
    janner feber mrz april maj juni juli augusti setiembre oktober nopember desember
    gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre
    januari februari maart april mei juni juli augustus september oktober november december
    januari februari mrt april mei juni juli agustus september oktober november desember
    januari februari maret april mei juni juli agt september oktober november desember
    stycznia lutego marca kwietnia maja czerwca lipca sierpnia wrzesnia pazdziernika listopada
    grudnia
    styczen luty marzec kwiecien maj czerwiec lipiec sierpien wrzesien pazdziernik listopad
    grudzien
    ocak subat mart nisan mayis haziran temmuz agustos eylul ekim kasim aralik
    января февраля марта апреля мая июня июля августа сентября октября ноября декабря
    январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь
"""
WEEKDAYS = """
    monday tuesday wednesday thursday friday saturday sunday
    lunes martes miercoles jueves viernes sabado domingo segunda terca quarta quinta sexta feira
    lundi mardi mercredi jeudi vendredi samedi dimanche
    montag dienstag mittwoch donnerstag freitag samstag sonntag
    lunedi martedi mercoledi giovedi venerdi sabato domenica
    maandag dinsdag woensdag donderdag vrijdag zaterdag zondag
"""
DATE_FILLERS = "de del of the den st nd rd th er o r at г года 年 月 日 년 월 일"

MISSING = """
    na n/a n.a n/e n/d n.d nd s/d s/i n/c nc nan nat null none nil missing holiday closed
    #n/a #na k.a #nv #n/d <na> \\n x
"""
