apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "snugfit.metadata" . | nindent 2 }}
spec:
  replicas: {{ int .Values.replicas }}
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      {{- include "snugfit.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "snugfit.labels" . | nindent 8 }}
      annotations:
        {{- /* kube-scheduler reads its file once, so a change must replace the pods. */}}
        {{- $annotations := dict "checksum/config" (include "snugfit.schedulerConfig" . | sha256sum) }}
        {{- merge $annotations (.Values.podAnnotations | default dict) | toYaml | nindent 8 }}
    spec:
      serviceAccountName: {{ include "snugfit.name" . }}
      {{- include "snugfit.podSpec" . | nindent 6 }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "snugfit.selector" . | nindent 14 }}
      # As a sidecar, kube-scheduler starts first, runs on whatever befalls the extender, and is
      # stopped last: it still holds the Lease while the extender wakes the pods that it held.
      initContainers:
        - name: kube-scheduler
          restartPolicy: Always
          image: {{ include "snugfit.schedulerImage" . | quote }}
          imagePullPolicy: {{ .Values.scheduler.image.pullPolicy }}
          command: [kube-scheduler]
          args:
            - --config=/etc/snugfit/scheduler.yaml
            - {{ printf "--leader-elect-resource-namespace=%s" .Release.Namespace | quote }}
            - --authentication-skip-lookup  # It then needs no role in kube-system.
            {{- range $gate, $isOn := .Values.scheduler.featureGates }}
            - --feature-gates={{ $gate }}={{ $isOn }}
            {{- end }}
          ports:
            - {name: scheduler, containerPort: 10259}
          startupProbe:
            httpGet: {path: /livez, port: 10259, scheme: HTTPS}
            {{- include "snugfit.startup" . | nindent 12 }}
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
          {{- include "snugfit.restricted" . | nindent 10 }}
          resources:
            {{- .Values.scheduler.resources | default dict | toYaml | nindent 12 }}
      containers:
        - name: extender
          args:
            - serve
            - --listen=127.0.0.1:8888  # Nothing outside this pod can call the webhook.
            - --status-listen=[::]:8889
            - --scheduler-name={{ .Values.schedulerName }}
            - {{ printf "--lease=%s/%s" .Release.Namespace .Values.schedulerName | quote }}
            {{- with include "snugfit.history" . }}
            - {{ printf "--history=%s/%s" $.Release.Namespace . | quote }}
            {{- end }}
            - --policy={{ .Values.policy }}
            - --mode={{ .Values.mode }}
            {{- $maxHold := kindIs "bool" .Values.maxHold | ternary "off" .Values.maxHold }}
            {{- $flags := dict "size-by" .Values.sizeBy "levels" .Values.levels "max-hold" $maxHold "log-level" .Values.logLevel "node-selector" .Values.nodePool }}
            {{- $_ := set $flags "scale-up-after" .Values.scaleUpAfter }}
            {{- range $flag, $value := $flags }}
            {{- if not (has $value (list "" nil)) }}
            - {{ printf "--%s=%s" $flag (include "snugfit.text" $value) | quote }}
            {{- end }}
            {{- end }}
            {{- if .Values.stall }}
            - --stall
            {{- end }}
          ports:
            - {name: status, containerPort: 8889}
          startupProbe:
            httpGet: {path: /healthz, port: status}
            {{- include "snugfit.startup" . | nindent 12 }}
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
          {{- include "snugfit.container" . | nindent 10 }}
          resources:
            {{- .Values.extender.resources | default dict | toYaml | nindent 12 }}
        {{- /* After `helm upgrade --reuse-values` from a chart that had none, its values are missing. */}}
        {{- $gatekeeper := .Values.gatekeeper | default (dict "resources" .Values.extender.resources) }}
        {{- if ne (toString $gatekeeper.enabled) "false" }}
        # No sidecar, so that it stops with the extender and lifts no gate in an upgrade. No probe,
        # so that readiness remains the extender's.
        - name: gatekeeper
          args:
            - gatekeeper
            - --extender-url=http://127.0.0.1:8888
            - --scheduler-name={{ .Values.schedulerName }}
            - {{ printf "--lease=%s/%s" .Release.Namespace .Values.schedulerName | quote }}
            {{- if not (has $gatekeeper.after (list "" nil)) }}
            - --after={{ include "snugfit.text" $gatekeeper.after }}
            {{- end }}
          {{- include "snugfit.container" . | nindent 10 }}
          resources:
            {{- $gatekeeper.resources | default dict | toYaml | nindent 12 }}
        {{- end }}
      volumes:
        - name: config
          configMap:
            name: {{ include "snugfit.name" . }}
        # The web server passes a request of over 512 KiB, such as a large preemption, through a file.
        - name: tmp
          emptyDir: {medium: Memory, sizeLimit: 128Mi}
