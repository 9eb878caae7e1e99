{{- define "lockstep.jobSpec" -}}
{{- $values := .Values -}}
{{- $limits := include "lockstep.limits" . | fromYaml -}}
{{- $migrate := set (deepCopy $values.migrate) "shutdownLimit" (print $limits.shutdownLimit "s") -}}
{{- if not (or (include "lockstep.text" $migrate.timeout) (eq $migrate.command "wait")) }}{{ $_ := set $migrate "timeout" (print $limits.timeout "s") }}{{ end -}}
backoffLimit: {{ int $values.job.backoffLimit }}
activeDeadlineSeconds: {{ int $values.job.activeDeadlineSeconds }}
{{- with include "lockstep.text" $values.job.ttlSecondsAfterFinished }}
{{- if and (eq . "0") (not $values.job.hook) }}
{{- fail "With job.hook=false, job.ttlSecondsAfterFinished may not be 0: the Job can be gone before Helm has seen it succeed. Leave it empty, or make it longer than Helm's --timeout." }}
{{- end }}
ttlSecondsAfterFinished: {{ . }}
{{- end }}
podFailurePolicy:
  rules:
    {{- /* First, as the first rule that matches decides: an eviction is nobody's failure. */}}
    - action: Ignore
      onPodConditions:
        - type: DisruptionTarget
          status: "True"
    {{- /* A failed migration, bad input, history and files at odds, half-applied, findings, a full heap: no retry can help. */}}
    - action: FailJob
      onExitCodes:
        containerName: migrate
        operator: In
        values: [1, 2, 5, 6, 8, 134, 139]
template:
  metadata:
    labels:
      {{- merge (dict) $values.podLabels (include "lockstep.labels" . | fromYaml) | toYaml | nindent 6 }}
    {{- with $values.podAnnotations }}
    annotations:
      {{- toYaml . | nindent 6 }}
    {{- end }}
  spec:
    restartPolicy: Never
    enableServiceLinks: false
    automountServiceAccountToken: {{ $values.automountServiceAccountToken }}
    terminationGracePeriodSeconds: {{ $limits.pod }}
    {{- $optional := pick $values "nodeSelector" "tolerations" "affinity" "topologySpreadConstraints" "priorityClassName" }}
    {{- $pullSecrets := list }}
    {{- range concat $values.imagePullSecrets (dig "imagePullSecrets" list ($values.global | default dict) | default list) }}
    {{- $name := . }}
    {{- if kindIs "map" . }}{{ $name = .name }}{{ end }}
    {{- $pullSecrets = append $pullSecrets (dict "name" (tpl (toString $name) $)) }}
    {{- end }}
    {{- $_ := set $optional "imagePullSecrets" (uniq $pullSecrets) }}
    {{- $_ := set $optional "securityContext" $values.podSecurityContext }}
    {{- $_ := set $optional "serviceAccountName" (include "lockstep.serviceAccountName" .) }}
    {{- range $key, $value := $optional }}
    {{- if $value }}
    {{- dict $key $value | toYaml | nindent 4 }}
    {{- end }}
    {{- end }}
    {{- $before := list }}
    {{- /* restartPolicy: Always is what makes it a sidecar, which ends with the Job. */}}
    {{- range $values.sidecars }}{{ $before = append $before (set (deepCopy .) "restartPolicy" "Always") }}{{ end }}
    {{- with concat $before (deepCopy ($values.initContainers | default list)) }}
    initContainers:
      {{- range . }}
      {{- if not .securityContext }}{{ $_ := set . "securityContext" $values.securityContext }}{{ end }}
      {{- list . | toYaml | nindent 6 }}
      {{- end }}
    {{- end }}
    containers:
      {{- $container := dict "root" . "name" "migrate" "migrate" $migrate "database" $values.database "extraEnv" $values.extraEnv "extraEnvFrom" $values.extraEnvFrom }}
      {{- include "lockstep.container" $container | nindent 6 }}
    {{- with include "lockstep.volumes" . }}
    volumes:
      {{- . | nindent 6 }}
    {{- end }}
{{- end -}}
