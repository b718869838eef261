format: 1
schedulerName: batch
policy: vqs-bf
mode: enforce
sizeBy: dominant
levels: auto
stall: true
maxHold: 30m
logLevel: warning
nodePool: pool=batch
history: {enabled: false}
admission: {enabled: true, gates: true, namespaces: [ci]}
uninstall: {wait: 2m}
image: {repository: example.com/snugfit, tag: "0.2.0", pullPolicy: Always}
imagePullSecrets: [{name: registry-login}]
extender: {resources: {requests: {cpu: "1", memory: 512Mi}}}
gatekeeper: {enabled: true, after: 90s, resources: {requests: {cpu: 20m}}}
scheduler:
  image: {repository: example.com/kube-scheduler, tag: v1.37.2, pullPolicy: Always}
  qps: 500
  featureGates: {GenericWorkload: true}
  resources: {requests: {cpu: "1"}}
flowSchemas: {enabled: false}
replicas: 3
priorityClassName: system-cluster-critical
nodeSelector: {pool: system}
tolerations: [{key: system, operator: Exists}]
podAnnotations: {team: platform}
serviceMonitor: {enabled: true, interval: 1m, labels: {release: prometheus}}
prometheusRule: {enabled: true, labels: {release: prometheus}}
dashboard: {enabled: true, labels: {grafana_dashboard: "1"}}
