# The version of this file's layout. An unknown key is an error, so a typing slip cannot pass.
format: 1

# What pods put in spec.schedulerName. It also names the chart's objects. No upgrade may change it.
schedulerName: snugfit

# These are the flags of `snugfit serve`. An empty one takes the program's default.
# The policy is one of docs/policies.md, or your own if the image has it. If the image lacks it, the
# extender exits, and its log lists the policies that it has.
policy: snug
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
# The nodes to use, as a label selector such as pool=batch. With --set, write a comma as \,
# A pod that can use these nodes waits for them. One that cannot use any may run outside the pool.
nodePool: ""

# Keep the learnt durations in the ConfigMap <schedulerName>-history. Turning it off deletes that.
# Upgrades and rollbacks keep the history. Helm's --force-replace empties it, until a running leader
# fills it again. The extender cannot create the ConfigMap: if it is deleted, run `helm upgrade`.
history:
  enabled: true

# A MutatingAdmissionPolicy that sends new pods to snugfit. It needs Kubernetes 1.36.
# - It never takes a DaemonSet's pod, snugfit's own, or one that names a node or another scheduler.
# - To keep a pod or a namespace out, label it snugfit/scheduler=default-scheduler. Any name but
#   snugfit's schedulerName will do.
# - What a RuntimeClass or a webhook adds to a pod counts. If a webhook names a node or another
#   scheduler, the webhook wins, and the pod loses snugfit's gate.
# - If the admission policy fails, the pod goes to the default scheduler.
admission:
  enabled: false
  # A pod that matches any of the next three values is taken, unless it is in kube-system or its
  # priority class begins with system-.
  podLabels: {}  # The pod has all of these labels, such as {workload: batch}.
  # Some container has a request or a limit above zero for one of these, such as [nvidia.com/gpu].
  resources: []
  # The pod tolerates one of these taints, given as KEY or as KEY=VALUE. A toleration of every taint
  # does not count.
  tolerations: []
  # The pods of these namespaces are taken too, and so are those of any namespace that is labelled
  # snugfit/scheduler=<schedulerName>.
  namespaces: []
  # Whether to take the replicas of Deployments and StatefulSets: true, false or auto. With auto,
  # only `namespaces` takes them. Set true if they often wait for the pool, or they will go ahead of
  # snugfit's pods. A replica that is marked as a gang's member is taken like any other pod.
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
# A published chart, oci://REGISTRY/charts/snugfit, already names its published image.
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
  # How long the extender may be down before that. The default, 45s, allows for one restart, and
  # repeated crashes add up. Keep it well under the time that your frameworks let a pod be Pending.
  after: ""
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
  # What kube-scheduler needs at 5,000 nodes is not measured.
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {cpu: "4", memory: 4Gi}

# Give snugfit's API calls the priority of the cluster's own scheduler's. Without that, a busy API
# server could cost the leader its Lease.
flowSchemas:
  enabled: true

# Where snugfit's own pods run. The default scheduler places them, and they meet the restricted
# security profile. An upgrade or an uninstall needs room for one more pod, so if the pool is always
# full, run them outside it.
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
