{{- /* Refusals that the values schema cannot make, or cannot explain. This renders nothing. */}}
{{- $name := .Values.schedulerName }}
{{- $admission := .Values.admission }}

{{- if has $name (list "default-scheduler" "kube-scheduler") }}
{{- fail (printf "schedulerName %s belongs to the cluster's own scheduler; choose another" $name) }}
{{- end }}

{{- if and $admission.enabled (semverCompare "<1.36.0-0" .Capabilities.KubeVersion.Version) }}
{{- fail "admission.enabled needs Kubernetes 1.36 or later; leave it off, and set spec.schedulerName in your pods" }}
{{- end }}

{{- if and $admission.enabled $admission.gates (eq .Values.mode "advise") }}
{{- fail "admission.gates holds pods, and mode=advise holds none; turn one of them off" }}
{{- end }}

{{- if and (not (has .Values.scaleUpAfter (list "" nil))) (eq .Values.mode "advise") }}
{{- fail "scaleUpAfter acts on gated pods, and mode=advise holds none; turn one of them off" }}
{{- end }}

{{- range $admission.tolerations }}
{{- if regexMatch "^node[.]kubernetes[.]io/(not-ready|unreachable)(=|$)" . }}
{{- fail (printf "Kubernetes makes every pod tolerate %s; take it out of admission.tolerations" .) }}
{{- end }}
{{- end }}

{{- if .Release.IsUpgrade }}
{{- range (lookup "apps/v1" "Deployment" .Release.Namespace "").items }}
{{- $ours := eq (toJson .spec.selector.matchLabels) (include "snugfit.selector" $ | fromYaml | toJson) }}
{{- if and $ours (ne .metadata.name $name) }}
{{- fail (printf "changing schedulerName from %s would strand the pods that wait for it; install a second release, then uninstall this one" .metadata.name) }}
{{- end }}
{{- end }}
{{- end }}
