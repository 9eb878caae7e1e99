apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .Release.Name | quote }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels:
      app.kubernetes.io/name: shop
      app.kubernetes.io/instance: {{ .Release.Name | quote }}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: shop
        app.kubernetes.io/instance: {{ .Release.Name | quote }}
    spec:
      enableServiceLinks: false
      # Longer than Lockstep's 20 s, in case the init container runs `up`.
      terminationGracePeriodSeconds: 35
      {{- if .Values.lockstep.enabled }}
      {{- with include "lockstep.initContainer" . }}
      initContainers:
        {{- . | nindent 8 }}
      {{- end }}
      {{- with include "lockstep.volumes" . }}
      volumes:
        {{- . | nindent 8 }}
      {{- end }}
      {{- end }}
      containers:
        - name: shop
          image: {{ .Values.image | quote }}
          {{- with .Values.command }}
          command: {{ toJson . }}
          {{- end }}
          {{- with .Values.securityContext }}
          securityContext:
            {{- toYaml . | nindent 12 }}
          {{- end }}
          env:
            - name: DATABASE_URL
              valueFrom:
                secretKeyRef:
                  name: {{ .Values.databaseSecret | quote }}
                  key: DATABASE_URL
