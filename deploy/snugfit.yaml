# Written by deploy/render.sh from the chart; do not edit. docs/chart.md says how to apply it.
apiVersion: v1
kind: Namespace
metadata:
  name: snugfit
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
# Source: snugfit/templates/availability.yaml
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  name: "snugfit"
  labels:
    app.kubernetes.io/name: snugfit
    app.kubernetes.io/instance: "snugfit"
    app.kubernetes.io/version: "0.3.0"
description: For snugfit's own pods, which must not be preempted by the pods that they schedule.
value: 1000000000
preemptionPolicy: Never

---
# Source: snugfit/templates/availability.yaml
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: "snugfit"
  namespace: "snugfit"
  labels:
    app.kubernetes.io/instance: snugfit
    app.kubernetes.io/name: snugfit
    app.kubernetes.io/version: 0.3.0
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow  # A broken replica must not block a node's drain.
  selector:
    matchLabels:
      app.kubernetes.io/name: snugfit
      app.kubernetes.io/instance: "snugfit"

---
# Source: snugfit/templates/rbac.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: "snugfit"
  namespace: "snugfit"
  labels:
    app.kubernetes.io/instance: snugfit
    app.kubernetes.io/name: snugfit
    app.kubernetes.io/version: 0.3.0

---
# Source: snugfit/templates/configmap.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: "snugfit"
  namespace: "snugfit"
  labels:
    app.kubernetes.io/instance: snugfit
    app.kubernetes.io/name: snugfit
    app.kubernetes.io/version: 0.3.0
data:
  scheduler.yaml: |
    apiVersion: kubescheduler.config.k8s.io/v1
    kind: KubeSchedulerConfiguration
    clientConnection:
      qps: 200
      burst: 200
    leaderElection:
      leaderElect: true
      resourceName: "snugfit"
    podInitialBackoffSeconds: 1
    podMaxBackoffSeconds: 1
    profiles:
      - schedulerName: "snugfit"
        percentageOfNodesToScore: 1
        plugins:
          score:
            disabled:
              - name: NodeResourcesBalancedAllocation
        pluginConfig:
          - name: NodeResourcesFit
            args:
              scoringStrategy:
                type: MostAllocated
    extenders:
      - urlPrefix: http://127.0.0.1:8888
        filterVerb: filter
        prioritizeVerb: prioritize
        preemptVerb: preempt
        weight: 200
        nodeCacheCapable: true
        ignorable: true
        httpTimeout: 1s

---
# Source: snugfit/templates/history.yaml
# The extender fills it. With no data here, not even an empty map, an upgrade leaves that alone.
apiVersion: v1
kind: ConfigMap
metadata:
  name: "snugfit-history"
  namespace: "snugfit"
  labels:
    app.kubernetes.io/name: snugfit
    app.kubernetes.io/instance: "snugfit"
    app.kubernetes.io/version: "0.3.0"

---
# Source: snugfit/templates/rbac.yaml
# The extender watches what decides where a pod can run and whom it waits for. It wakes a pod by
# patching it, and tells a gated pod why it waits in an event.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: snugfit:extender
  labels:
    app.kubernetes.io/name: snugfit
    app.kubernetes.io/instance: "snugfit"
    app.kubernetes.io/version: "0.3.0"
rules:
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch, patch]
  - apiGroups: [""]
    resources: [namespaces, nodes, persistentvolumeclaims, persistentvolumes]
    verbs: [list, watch]
  - apiGroups: [storage.k8s.io]
    resources: [storageclasses]
    verbs: [list, watch]
  - apiGroups: [resource.k8s.io]
    resources: [deviceclasses, devicetaintrules, resourceclaims, resourceslices]
    verbs: [list, watch]
  - apiGroups: [batch]
    resources: [jobs]
    verbs: [list, watch]
  # A quota may refuse a gang's last members. Replicas' controllers come with the built-in role.
  - apiGroups: [""]
    resources: [resourcequotas]
    verbs: [list, watch]
  # Gangs' minimums. A cluster need have none of these APIs.
  - apiGroups: [scheduling.k8s.io, scheduling.x-k8s.io, scheduling.volcano.sh]
    resources: [podgroups]
    verbs: [list, watch]
  # It preempts for gangs, with rights that kube-scheduler's built-in role has too. A pod's status
  # is also where it asks an autoscaler for a node.
  - apiGroups: [""]
    resources: [pods]
    verbs: [delete]
  - apiGroups: [""]
    resources: [pods/status]
    verbs: [patch]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]

---
# Source: snugfit/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: snugfit:kube-scheduler
  labels:
    app.kubernetes.io/name: snugfit
    app.kubernetes.io/instance: "snugfit"
    app.kubernetes.io/version: "0.3.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: "system:kube-scheduler"}
subjects:
  - {kind: ServiceAccount, name: "snugfit", namespace: "snugfit"}

---
# Source: snugfit/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: snugfit:volume-scheduler
  labels:
    app.kubernetes.io/name: snugfit
    app.kubernetes.io/instance: "snugfit"
    app.kubernetes.io/version: "0.3.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: "system:volume-scheduler"}
subjects:
  - {kind: ServiceAccount, name: "snugfit", namespace: "snugfit"}

---
# Source: snugfit/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: snugfit:extender
  labels:
    app.kubernetes.io/name: snugfit
    app.kubernetes.io/instance: "snugfit"
    app.kubernetes.io/version: "0.3.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: "snugfit:extender"}
subjects:
  - {kind: ServiceAccount, name: "snugfit", namespace: "snugfit"}

---
# Source: snugfit/templates/rbac.yaml
# kube-scheduler renews its Lease, and the extender follows it. The built-in role creates it.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: "snugfit"
  namespace: "snugfit"
  labels:
    app.kubernetes.io/instance: snugfit
    app.kubernetes.io/name: snugfit
    app.kubernetes.io/version: 0.3.0
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: ["snugfit"]
    verbs: [get, update, list, watch]
  # A right to create cannot be limited to one name, so the chart makes this object.
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: ["snugfit-history"]
    verbs: [get, patch]

---
# Source: snugfit/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: "snugfit"
  namespace: "snugfit"
  labels:
    app.kubernetes.io/instance: snugfit
    app.kubernetes.io/name: snugfit
    app.kubernetes.io/version: 0.3.0
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: "snugfit"}
subjects:
  - {kind: ServiceAccount, name: "snugfit", namespace: "snugfit"}

---
# Source: snugfit/templates/service.yaml
apiVersion: v1
kind: Service
metadata:
  name: "snugfit"
  namespace: "snugfit"
  labels:
    app.kubernetes.io/instance: snugfit
    app.kubernetes.io/name: snugfit
    app.kubernetes.io/version: 0.3.0
spec:
  clusterIP: None  # Replicas differ, so there is nothing to balance.
  publishNotReadyAddresses: true  # An unready replica's metrics say what is wrong with it.
  selector:
    app.kubernetes.io/name: snugfit
    app.kubernetes.io/instance: "snugfit"
  ports:
    - {name: status, port: 8889, targetPort: status}

---
# Source: snugfit/templates/deployment.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: "snugfit"
  namespace: "snugfit"
  labels:
    app.kubernetes.io/instance: snugfit
    app.kubernetes.io/name: snugfit
    app.kubernetes.io/version: 0.3.0
spec:
  replicas: 2
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: snugfit
      app.kubernetes.io/instance: "snugfit"
  template:
    metadata:
      labels:
        app.kubernetes.io/name: snugfit
        app.kubernetes.io/instance: "snugfit"
        app.kubernetes.io/version: "0.3.0"
      annotations:
        checksum/config: 09dffed860c5c77f0f0788c70224eec8fb03a64694ee1222f0dbdafb9a5d2eaf
    spec:
      serviceAccountName: "snugfit"
      priorityClassName: "snugfit"
      enableServiceLinks: false  # A Service's variables could be taken for SNUGFIT_* flags.
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: snugfit
              app.kubernetes.io/instance: "snugfit"
      # As a sidecar, kube-scheduler starts first, runs on whatever befalls the extender, and is
      # stopped last: it still holds the Lease while the extender wakes the pods that it held.
      initContainers:
        - name: kube-scheduler
          restartPolicy: Always
          image: "registry.k8s.io/kube-scheduler:v1.37.2"
          imagePullPolicy: IfNotPresent
          command: [kube-scheduler]
          args:
            - --config=/etc/snugfit/scheduler.yaml
            - "--leader-elect-resource-namespace=snugfit"
            - --authentication-skip-lookup  # It then needs no role in kube-system.
          ports:
            - {name: scheduler, containerPort: 10259}
          startupProbe:
            httpGet: {path: /livez, port: 10259, scheme: HTTPS}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 300
          readinessProbe:
            httpGet: {path: /readyz, port: 10259, scheme: HTTPS}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /livez, port: 10259, scheme: HTTPS}
            timeoutSeconds: 5
            failureThreshold: 6
          volumeMounts:
            - {name: config, mountPath: /etc/snugfit, readOnly: true}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          resources:
            limits:
              cpu: "4"
              memory: 4Gi
            requests:
              cpu: 100m
              memory: 256Mi
      containers:
        - name: extender
          args:
            - serve
            - --listen=127.0.0.1:8888  # Nothing outside this pod can call the webhook.
            - --status-listen=[::]:8889
            - --scheduler-name=snugfit
            - "--lease=snugfit/snugfit"
            - "--history=snugfit/snugfit-history"
            - --policy=snug
            - --mode=enforce
          ports:
            - {name: status, containerPort: 8889}
          startupProbe:
            httpGet: {path: /healthz, port: status}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 300
          readinessProbe:
            httpGet: {path: /readyz, port: status}
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: status}
            timeoutSeconds: 5
            failureThreshold: 6
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
          image: "snugfit:0.3.0"
          imagePullPolicy: IfNotPresent
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          resources:
            limits:
              cpu: "2"
              memory: 1Gi
            requests:
              cpu: 100m
              memory: 256Mi
        # No sidecar, so that it stops with the extender and lifts no gate in an upgrade. No probe,
        # so that readiness remains the extender's.
        - name: gatekeeper
          args:
            - gatekeeper
            - --extender-url=http://127.0.0.1:8888
            - --scheduler-name=snugfit
            - "--lease=snugfit/snugfit"
          image: "snugfit:0.3.0"
          imagePullPolicy: IfNotPresent
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          resources:
            limits:
              cpu: "1"
              memory: 256Mi
            requests:
              cpu: 10m
              memory: 128Mi
      volumes:
        - name: config
          configMap:
            name: "snugfit"
        # The web server passes a request of over 512 KiB, such as a large preemption, through a file.
        - name: tmp
          emptyDir: {medium: Memory, sizeLimit: 128Mi}

---
# Source: snugfit/templates/api-priority.yaml
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: snugfit.lease
  labels:
    app.kubernetes.io/name: snugfit
    app.kubernetes.io/instance: "snugfit"
    app.kubernetes.io/version: "0.3.0"
spec:
  priorityLevelConfiguration: {name: leader-election}
  matchingPrecedence: 150
  distinguisherMethod: {type: ByUser}
  rules:
    - subjects:
        - {kind: ServiceAccount, serviceAccount: {"name":"snugfit","namespace":"snugfit"}}
      resourceRules:
        - apiGroups: [coordination.k8s.io]
          resources: [leases]
          verbs: ["*"]
          namespaces: ["snugfit"]

---
# Source: snugfit/templates/api-priority.yaml
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: snugfit.scheduling
  labels:
    app.kubernetes.io/name: snugfit
    app.kubernetes.io/instance: "snugfit"
    app.kubernetes.io/version: "0.3.0"
spec:
  priorityLevelConfiguration: {name: workload-high}
  matchingPrecedence: 850
  distinguisherMethod: {type: ByNamespace}
  rules:
    - subjects:
        - {kind: ServiceAccount, serviceAccount: {"name":"snugfit","namespace":"snugfit"}}
      resourceRules:
        - {apiGroups: ["*"], resources: ["*"], verbs: ["*"], namespaces: ["*"], clusterScope: true}
