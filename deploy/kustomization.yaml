# kubectl apply --kustomize deploy. docs/deploying.md says what to set first.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - kubernetes/api.yaml
  - kubernetes/consumer.yaml
  - kubernetes/redis.yaml
images:
  - name: bootstream
    newName: registry.example/bootstream
    newTag: 0.2.0
# A generated name changes with the content, so a change of settings restarts the pods.
configMapGenerator:
  - name: bootstream-settings
    files: [bootstream.toml]
  - name: bootstream-environment
    literals: ["KAFKA_SERVER=kafka:9092"]
