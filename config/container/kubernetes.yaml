# One pod as a spoke. Containers that are added to the pod share its place in the overlay.
#   kubectl create secret generic axle --from-file=config.json
apiVersion: apps/v1
kind: StatefulSet # never runs two copies at once, which would share an id and a key
metadata:
  name: axle
spec:
  serviceName: axle
  replicas: 1
  selector:
    matchLabels: { app: axle }
  template:
    metadata:
      labels: { app: axle }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      containers:
        - name: axle
          image: localhost/axle:latest # import it on the nodes, or name your registry's copy
          imagePullPolicy: IfNotPresent
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add: [NET_ADMIN, NET_RAW] # the second only for AXLE_HEALTH_PING
          env:
            - { name: AXLE_HEALTH_PING, value: "" } # an overlay address that has to answer
          readinessProbe:
            exec: { command: [axle-healthcheck] }
            timeoutSeconds: 5
          # A restart would not cure a silent hub, so this asks only the daemon.
          livenessProbe:
            exec: { command: [axle, status] }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 10m, memory: 16Mi }
          volumeMounts:
            - { name: config, mountPath: /etc/axle, readOnly: true }
            - { name: state, mountPath: /var/lib/axle }
            - { name: run, mountPath: /run }
            - { name: tun, mountPath: /dev/net/tun }
      volumes:
        - { name: config, secret: { secretName: axle, defaultMode: 256 } } # mode 0400
        - { name: run, emptyDir: { medium: Memory } }
        - { name: tun, hostPath: { path: /dev/net/tun, type: CharDevice } }
  volumeClaimTemplates:
    - metadata: { name: state }
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 64Mi }
