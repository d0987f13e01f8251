# The state is in Kafka, so a pod needs no lasting volume. Any pod answers for the whole group.
apiVersion: v1
kind: Service
metadata:
  name: clubchapo-page  # for people, an Ingress and Grafana
spec:
  selector: {app.kubernetes.io/name: clubchapo}
  ports:
    - {name: http, port: 9464, targetPort: http}
---
apiVersion: v1
kind: Service
metadata:
  name: clubchapo
spec:
  clusterIP: None
  publishNotReadyAddresses: true  # so that Prometheus also sees a pod that is not ready
  selector: {app.kubernetes.io/name: clubchapo}
  ports:
    - {name: http, port: 9464, targetPort: http}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: clubchapo
spec:
  serviceName: clubchapo
  replicas: 2  # at most one for each input partition does any work
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: clubchapo}
  template:
    metadata:
      labels: {app.kubernetes.io/name: clubchapo}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # they would add CLUBCHAPO_* variables
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - name: spill  # sleeping series that do not fit in memory; on disk, or it would count as memory
          emptyDir: {}
      containers:
        - name: serve
          image: clubchapo
          args: [serve]
          envFrom:
            - configMapRef: {name: clubchapo}
          env:
            - name: CLUBCHAPO_TOKEN
              valueFrom:
                secretKeyRef: {name: clubchapo, key: token}
            - name: CLUBCHAPO_ADVERTISE  # where the other pods reach this one
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - name: CLUBCHAPO_SPILL_DIR
              value: /spill
          volumeMounts:
            - {name: spill, mountPath: /spill}
          ports:
            - {name: http, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}  # the service stays within it; see docs/how-to/sizing.md
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
