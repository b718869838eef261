# The version of this file's layout. An unknown key is an error, so a typing slip cannot pass.
format: 1

# What pods put in spec.schedulerName. It also names the chart's objects. No upgrade may change it.
schedulerName: snugfit

# These are the flags of `snugfit serve`. An empty one takes the program's default.
policy: snug  # One of docs/policies.md, or your own if the image has it.
mode: enforce  # Or advise, which only scores nodes and holds no pod.
sizeBy: ""  # For bf-* and vqs*: memory (the default), dominant or inner-product.
levels: ""  # For vqs*: how finely sizes are told apart. From 2 to 40, or auto.
stall: false  # For bf-* and vqs*: let a badly packed node run empty.
# A pod starts once room that it fits has stood unassigned this long, and loses its gate once it has
# waited this long. By default 6h, and off sets no bound.
maxHold: ""
# If the pool autoscales: a gated pod asks for a node once it has waited this long, unless its run
# can spare it. Try the time that a node takes to boot, such as 90s. With 0s every pod asks at once,
# and by default none does.
scaleUpAfter: ""
logLevel: ""  # info (the default) logs every decision, and warning does not.
# --node-selector: the nodes to use, such as pool=batch. With --set, write a comma as \,
nodePool: ""

# Keep the learnt durations in the ConfigMap <schedulerName>-history. Turning it off deletes that.
history:
  enabled: true

# A MutatingAdmissionPolicy that sends new pods to snugfit. It needs Kubernetes 1.36.
admission:
  enabled: false
  # A pod that matches any of these three is the pool's, in every namespace but kube-system.
  podLabels: {}  # It has all of these labels, such as {workload: batch}.
  resources: []  # It requests one of these, such as [nvidia.com/gpu].
  tolerations: []  # It tolerates one of these taints, given as KEY or as KEY=VALUE.
  # It also takes these namespaces, and those labelled snugfit/scheduler=<schedulerName>.
  namespaces: []
  # Whether to take the replicas of Deployments and StatefulSets. With auto, only namespaces do.
  services: auto
  # Add the scheduling gate snugfit/queue, so that freed room is filled at once even on a busy
  # control plane. Turn it on. If the pool autoscales, set scaleUpAfter too, or it will not grow.
  gates: false

uninstall:
  # The Job that drains the queue first. With auto it is left out when Helm sees no cluster, as in
  # `helm template`, since kubectl would run it at once. Under Argo CD, set true.
  hook: auto
  # How long `helm uninstall` waits for the queue to drain. Past 5m, raise Helm's --timeout too.
  wait: 4m

# The image of deploy/Dockerfile. In a checkout this names a local one: build it, and name it here.
image:
  repository: snugfit
  tag: ""  # By default the chart's appVersion. It may end in @sha256:DIGEST.
  pullPolicy: IfNotPresent
imagePullSecrets: []  # Such as [{name: registry-login}].

extender:
  # At 5,000 nodes, request 512Mi and one core.
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {cpu: "2", memory: 1Gi}

# A small container beside the extender, which lifts our gates while that is down.
# Turn it off only if no pod has our gate.
gatekeeper:
  enabled: true
  after: ""  # How long the extender may be down before that. By default 45s.
  resources:
    requests: {cpu: 10m, memory: 128Mi}
    limits: {cpu: "1", memory: 256Mi}

# The second kube-scheduler, which runs beside the extender.
scheduler:
  image:
    repository: registry.k8s.io/kube-scheduler
    tag: ""  # By default the cluster's version, less any vendor's suffix.
    pullPolicy: IfNotPresent
  qps: 200  # The rate and burst of its API client.
  featureGates: {}  # kube-scheduler's, such as {GenericWorkload: true} for its own gang support.
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {cpu: "4", memory: 4Gi}

# Give our API calls the priority of the cluster's own scheduler's.
flowSchemas:
  enabled: true

# Where snugfit's own pods run. The default scheduler places them.
replicas: 2  # One leads, and the rest stand by.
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
