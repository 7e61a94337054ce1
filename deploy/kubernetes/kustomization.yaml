# Kafka, Redis and Prometheus are your own. First create the secret `volstream`, as
# docs/operations.md shows; then: kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [worker.yaml, trainer.yaml, dashboard.yaml]

# The map's name holds a hash of its files, so that new settings restart the pods.
configMapGenerator:
  - name: volstream-settings
    files: [volstream.toml]

# Add a `newName` with the registry that you pushed to.
images:
  - {name: volstream, newTag: 0.2.0}
  - {name: volstream-trainer, newTag: 0.2.0}
