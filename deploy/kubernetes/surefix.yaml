apiVersion: v1
kind: ConfigMap
metadata:
  name: surefix
data:
  # Every pod reads the whole fleet, and takes its own share.
  surefix.toml: |
    [service]
    workers = 2

    [http]
    listen = "0.0.0.0:8080"
    token = "${SUREFIX_TOKEN}"
    read_token = "${SUREFIX_READ_TOKEN}"

    [mqtt]
    url = "mqtt://surefix:${MQTT_PASSWORD}@mosquitto:1883"

    [store]
    path = "/var/lib/surefix/surefix.db"

    [[stations]]
    id = "north-mole"
    rover = "ntrip://surefix:${NTRIP_PASSWORD}@caster.example:2101/NORTH"
    base = "ntrip://surefix:${NTRIP_PASSWORD}@caster.example:2101/HARBOUR"
    monitor = true
---
apiVersion: v1
kind: Service
metadata:
  name: surefix
spec:
  selector:
    app.kubernetes.io/name: surefix
  ports:
    - name: http
      port: 8080
      targetPort: http
---
# A name for each pod, by which Prometheus can find them all.
apiVersion: v1
kind: Service
metadata:
  name: surefix-shards
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: surefix
  ports:
    - name: http
      port: 8080
      targetPort: http
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: surefix
spec:
  serviceName: surefix-shards
  replicas: 3  # change it together with the count in --shard
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: surefix
  template:
    metadata:
      labels:
        app.kubernetes.io/name: surefix
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 10
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: surefix
      containers:
        - name: surefix
          image: surefix:local
          args: ["run", "/etc/surefix/surefix.toml", "--shard", "$(POD_NAME)/3"]
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
          envFrom:
            - secretRef:
                name: surefix
          ports:
            - name: http
              containerPort: 8080
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          # /readyz also needs the broker, whose outage must not take the dashboard away.
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "2", memory: 1536Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: config, mountPath: /etc/surefix, readOnly: true}
            - {name: store, mountPath: /var/lib/surefix}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap:
            name: surefix
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: store
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 20Gi
