{{/*
Objects are named after the scheduler, not the release: Helm then refuses a second release under
the same schedulerName, which would fight the first for its pods.
*/}}
{{- define "snugfit.name" -}}
{{ .Values.schedulerName | quote }}
{{- end }}

{{- define "snugfit.selector" -}}
app.kubernetes.io/name: snugfit
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "snugfit.labels" -}}
{{ include "snugfit.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end }}

{{/* The metadata of a namespaced object. Takes the root context and the user's extra labels. */}}
{{- define "snugfit.metadataWith" -}}
{{- $root := first . -}}
name: {{ include "snugfit.name" $root }}
namespace: {{ $root.Release.Namespace | quote }}
labels:
  {{- merge (include "snugfit.labels" $root | fromYaml) (last . | default dict) | toYaml | nindent 2 }}
{{- end }}

{{- define "snugfit.metadata" -}}
{{ include "snugfit.metadataWith" (list . dict) }}
{{- end }}

{{/*
The name of the history's ConfigMap, or nothing if it is off. After `helm upgrade --reuse-values`
from a chart that had none, the value is missing.
*/}}
{{- define "snugfit.history" -}}
{{- if ne (toString (.Values.history).enabled) "false" }}{{ .Values.schedulerName }}-history{{ end }}
{{- end }}

{{/* A string or a number, as text. Helm reads numbers as floats, and prints a million as 1e+06. */}}
{{- define "snugfit.text" -}}
{{ kindIs "float64" . | ternary (int64 .) . }}
{{- end }}

{{/* What the scheduler's pod and the uninstall hook's pod have in common. */}}
{{- define "snugfit.podSpec" -}}
priorityClassName: {{ .Values.priorityClassName | default .Values.schedulerName | quote }}
enableServiceLinks: false  # A Service's variables could be taken for SNUGFIT_* flags.
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  seccompProfile:
    type: RuntimeDefault
{{- range $key, $value := pick .Values "imagePullSecrets" "nodeSelector" "tolerations" "affinity" }}
{{- if $value }}
{{ dict $key $value | toYaml }}
{{- end }}
{{- end }}
{{- end }}

{{- define "snugfit.restricted" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
{{- end }}

{{/*
A container may take ten minutes to start. The period is short because the extender is started
only once kube-scheduler has passed. Neither probe asks for /readyz: no restart mends a lost API.
*/}}
{{- define "snugfit.startup" -}}
periodSeconds: 2
timeoutSeconds: 5
failureThreshold: 300
{{- end }}

{{/* What every container that runs `snugfit` has. */}}
{{- define "snugfit.container" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
terminationMessagePolicy: FallbackToLogsOnError
{{ include "snugfit.restricted" . }}
{{- end }}

{{/* Upstream has no tag such as v1.37.2-eks-1a2b3c or v1.37.2+k3s1. */}}
{{- define "snugfit.schedulerImage" -}}
{{- $cluster := semver .Capabilities.KubeVersion.Version -}}
{{- $tag := printf "v%d.%d.%d" $cluster.Major $cluster.Minor $cluster.Patch -}}
{{ .Values.scheduler.image.repository }}:{{ .Values.scheduler.image.tag | default $tag }}
{{- end }}

{{/* The same as `snugfit scheduler-config` prints; a test holds the two together. */}}
{{- define "snugfit.schedulerConfig" -}}
apiVersion: kubescheduler.config.k8s.io/v1
kind: KubeSchedulerConfiguration
clientConnection:
  qps: {{ int .Values.scheduler.qps }}
  burst: {{ int .Values.scheduler.qps }}
leaderElection:
  leaderElect: true
  resourceName: {{ include "snugfit.name" . }}
podInitialBackoffSeconds: 1
podMaxBackoffSeconds: 1
profiles:
  - schedulerName: {{ include "snugfit.name" . }}
    percentageOfNodesToScore: 1
    plugins:
      score:
        disabled:
          - name: NodeResourcesBalancedAllocation
    pluginConfig:
      - name: NodeResourcesFit
        args:
          scoringStrategy:
            type: {{ eq .Values.policy "least-allocated" | ternary "LeastAllocated" "MostAllocated" }}
extenders:
  - urlPrefix: http://127.0.0.1:8888
    filterVerb: filter
    prioritizeVerb: prioritize
    preemptVerb: preempt
    weight: 200
    nodeCacheCapable: true
    ignorable: true
    httpTimeout: 1s
{{- end }}
