# Set the image and the settings here, create the secret, then: kubectl apply -k deploy/kubernetes
# See docs/how-to/deploying.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: clubchapo
resources:
  - serve.yaml
  - alert.yaml  # leave this out if there is no webhook
images:
  - name: clubchapo
    newName: registry.example.com/clubchapo
    newTag: 0.4.0
configMapGenerator:
  - name: clubchapo
    literals:
      - CLUBCHAPO_BROKERS=kafka:9092
      - CLUBCHAPO_INPUT_TOPIC=observations
      - CLUBCHAPO_OUTPUT_TOPIC=events
      - CLUBCHAPO_WEBHOOK_FORMAT=standard
      - CLUBCHAPO_PAGE_URL=http://127.0.0.1:9464  # where people reach the page, for the links in alerts
      - CLUBCHAPO_LOG_FORMAT=json
