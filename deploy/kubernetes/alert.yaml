# Calls the webhook. One pod is enough: its state is in Kafka, and alerts wait there while it restarts.
apiVersion: v1
kind: Service
metadata:
  name: clubchapo-alert
spec:
  clusterIP: None
  publishNotReadyAddresses: true  # so that Prometheus also sees a pod that is not ready
  selector: {app.kubernetes.io/name: clubchapo-alert}
  ports:
    - {name: http, port: 9464, targetPort: http}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: clubchapo-alert
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: clubchapo-alert}
  template:
    metadata:
      labels: {app.kubernetes.io/name: clubchapo-alert}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # they would add CLUBCHAPO_* variables
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: alert
          image: clubchapo
          args: [alert]
          envFrom:
            - configMapRef: {name: clubchapo}
          env:
            - name: CLUBCHAPO_TOPIC
              value: $(CLUBCHAPO_OUTPUT_TOPIC)
            - name: CLUBCHAPO_WEBHOOK
              valueFrom:
                secretKeyRef: {name: clubchapo, key: webhook}
            - name: CLUBCHAPO_WEBHOOK_SECRET
              valueFrom:
                secretKeyRef: {name: clubchapo, key: webhook-secret, optional: true}
            - name: CLUBCHAPO_WEBHOOK_OLD_SECRET
              valueFrom:
                secretKeyRef: {name: clubchapo, key: webhook-old-secret, optional: true}
          ports:
            - {name: http, containerPort: 9464}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 50m, memory: 128Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
