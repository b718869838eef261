{{- if .Values.admission.enabled }}
{{- $name := .Values.schedulerName }}
# `snugfit release --stop-admitting` finds this by its name.
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata:
  name: {{ quote $name }}
  labels:
    {{- include "snugfit.labels" . | nindent 4 }}
spec:
  failurePolicy: Ignore  # The pod then goes to the default scheduler.
  reinvocationPolicy: Never
  matchConstraints:
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}
    objectSelector:
      matchExpressions:  # Our own pods cannot wait for us.
        - {key: app.kubernetes.io/name, operator: NotIn, values: [snugfit, snugfit-release]}
  matchConditions:
    - name: names-no-other-scheduler
      expression: object.spec.schedulerName in ["default-scheduler", {{ toJson $name }}]
    - name: names-no-node
      expression: object.spec.?nodeName.orValue("") == ""
    - name: is-no-daemon
      expression: object.metadata.?ownerReferences.orValue([]).all(o, o.kind != "DaemonSet")
  # JSON patches, because an apply configuration fails on a pod that repeats a variable or a port.
  mutations:
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          [JSONPatch{op: "add", path: "/spec/schedulerName", value: {{ toJson $name }}}]
    {{- if .Values.admission.gates }}
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          !has(object.spec.schedulingGates)
          ? [JSONPatch{op: "add", path: "/spec/schedulingGates", value: [{"name": "snugfit/queue"}]}]
          : object.spec.schedulingGates.all(gate, gate.name != "snugfit/queue")
          ? [JSONPatch{op: "add", path: "/spec/schedulingGates/-", value: {"name": "snugfit/queue"}}]
          : []
    {{- end }}
{{- $selectors := dict "labelled" (dict "key" "snugfit/scheduler" "values" (list $name)) }}
{{- with .Values.admission.namespaces }}
{{- $_ := set $selectors "listed" (dict "key" "kubernetes.io/metadata.name" "values" .) }}
{{- end }}
{{- range $which, $selector := $selectors }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}.{{ $which }}
  labels:
    {{- include "snugfit.labels" $ | nindent 4 }}
spec:
  policyName: {{ quote $name }}
  matchResources:
    namespaceSelector:
      matchExpressions:
        - {key: {{ $selector.key }}, operator: In, values: {{ get $selector "values" | toJson }}}
{{- end }}
{{- end }}
