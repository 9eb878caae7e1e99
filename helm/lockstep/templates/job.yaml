{{- if .Values.enabled }}{{ include "lockstep.checkCommand" . }}{{ end }}
{{- if and .Values.enabled .Values.job.enabled }}
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ include "lockstep.jobName" . | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- merge (dict) .Values.job.labels (include "lockstep.labels" . | fromYaml) | toYaml | nindent 4 }}
  {{- $given := deepCopy .Values.job.annotations }}
  {{- $logs := "helm.sh/hook-output-log-policy" }}
  {{- if and .Values.job.hook (not (hasKey $given $logs)) }}{{ $_ := set $given $logs "hook-failed" }}{{ end }}
  {{- with include "lockstep.annotations" (list . .Values.job.hookWeight $given) }}
  annotations:
    {{- . | nindent 4 }}
  {{- end }}
spec:
  {{- include "lockstep.jobSpec" . | nindent 2 }}
{{- end }}
