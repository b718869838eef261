# The version of this file's layout. An unknown key is an error, so a typing slip cannot pass.
format: 1

# What pods put in spec.schedulerName. It also names the chart's objects. No upgrade may change it.
schedulerName: snugfit

# These are the flags of `snugfit serve`. An empty one takes the program's default.
policy: snug
mode: enforce  # Or advise, which only scores nodes and holds no pod.
sizeBy: ""
levels: ""
stall: false
maxHold: ""
logLevel: ""
nodePool: ""  # --node-selector: a label selector as for kubectl, such as pool=batch.

# Keep the learnt durations in the ConfigMap <schedulerName>-history. Turning it off deletes that.
history:
  enabled: true

# A MutatingAdmissionPolicy that sends new pods to snugfit. It needs Kubernetes 1.36.
admission:
  enabled: false
  # It acts in these namespaces, and in those labelled snugfit/scheduler=<schedulerName>.
  namespaces: []
  # Add the scheduling gate snugfit/queue, so that freed room is filled at once even on a busy
  # control plane. Turn it on unless the pool autoscales: a gated pod triggers no autoscaler.
  gates: false

uninstall:
  # So long may the queue take to drain before `helm uninstall` gives up. Keep it under --timeout.
  wait: 4m

# The image of deploy/Dockerfile. In a checkout this names a local one: build it, and name it here.
image:
  repository: snugfit
  tag: ""  # By default the chart's appVersion.
  pullPolicy: IfNotPresent
imagePullSecrets: []  # Such as [{name: registry-login}].

extender:
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {cpu: "2", memory: 1Gi}

# A small container beside the extender, which lifts our gates while that is down.
gatekeeper:
  enabled: true
  after: ""  # So long may the extender be down. By default 45s.
  resources:
    requests: {cpu: 10m, memory: 128Mi}
    limits: {cpu: "1", memory: 256Mi}

scheduler:
  image:
    repository: registry.k8s.io/kube-scheduler
    tag: ""  # By default the cluster's version, less any vendor's suffix.
    pullPolicy: IfNotPresent
  qps: 200
  featureGates: {}  # kube-scheduler's, such as {GenericWorkload: true} for its own gang support.
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {cpu: "4", memory: 4Gi}

# Give our API calls the priority of the cluster's own scheduler's.
flowSchemas:
  enabled: true

# Where snugfit's own pods run. The default scheduler places them.
replicas: 2
priorityClassName: ""  # By default a class of our own, which ranks high and preempts nobody.
nodeSelector: {}
tolerations: []
affinity: {}
podAnnotations: {}

# The first two need the Prometheus Operator. Give them the labels that your Prometheus selects.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}
# A ConfigMap for the dashboard sidecar of Grafana's chart.
dashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"
