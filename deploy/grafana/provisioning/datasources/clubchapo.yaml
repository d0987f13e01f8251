apiVersion: 1
datasources:
  - name: Prometheus
    uid: prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      timeInterval: 15s

  # Reads /v1/annotations from any one instance, which answers for the whole group.
  - name: clubchapo
    uid: clubchapo
    type: yesoreyeram-infinity-datasource
    access: proxy
    jsonData:
      auth_method: bearerToken
      allowedHosts:
        - http://clubchapo:9464
    secureJsonData:
      bearerToken: $CLUBCHAPO_TOKEN
