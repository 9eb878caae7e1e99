{{/* The container of both the Job and the init container, for (dict "root" "name" "migrate" "secret"). */}}
{{- define "lockstep.container" -}}
{{- $values := .root.Values -}}
{{- include "lockstep.checkCommand" .root -}}
{{- include "lockstep.checkExtraEnv" .root -}}
- name: {{ .name }}
  image: {{ include "lockstep.image" .root | quote }}
  imagePullPolicy: {{ $values.image.pullPolicy }}
  {{- with $values.command }}
  command: {{ toJson . }}
  {{- end }}
  env:
    {{- include "lockstep.env" . | trim | nindent 4 }}
    {{- range $values.extraEnv }}
    {{- $variable := deepCopy . }}
    {{- if hasKey . "value" }}{{ $_ := set $variable "value" (include "lockstep.extraValue" .value) }}{{ end }}
    - {{ toJson $variable }}
    {{- end }}
  {{- $mounts := list }}
  {{- if $values.database.ssl.existingSecret }}
  {{- $mounts = append $mounts (dict "name" "lockstep-tls" "mountPath" "/etc/lockstep/tls" "readOnly" true) }}
  {{- end }}
  {{- if $values.migrations.existingConfigMap }}
  {{- $mounts = append $mounts (dict "name" "lockstep-migrations" "mountPath" (include "lockstep.mountedDir" .root) "readOnly" true) }}
  {{- end }}
  {{- $optional := dict "envFrom" $values.extraEnvFrom "volumeMounts" (concat $mounts $values.extraVolumeMounts) }}
  {{- $optional = merge $optional (pick $values "resources" "securityContext") }}
  {{- range $key, $value := $optional }}
  {{- if $value }}
  {{- dict $key $value | toYaml | nindent 2 }}
  {{- end }}
  {{- end }}
  terminationMessagePolicy: FallbackToLogsOnError
{{- end -}}

{{- define "lockstep.extraValue" -}}
{{- if kindIs "float64" . }}{{ toJson . }}{{ else }}{{ include "lockstep.text" . }}{{ end -}}
{{- end -}}

{{- define "lockstep.mountedDir" -}}
{{- $dir := .Values.migrate.dir | default "migrations" -}}
{{- if hasPrefix "/" $dir }}{{ $dir }}{{ else }}/app/{{ $dir }}{{ end -}}
{{- end -}}

{{- define "lockstep.env" -}}
{{- $database := .root.Values.database -}}
{{- $ssl := $database.ssl -}}
{{- $plain := dict "DB_SSL_MODE" $ssl.mode -}}
{{- range $key, $value := .migrate -}}
{{- $name := printf "%s%s" (ternary "" "MIGRATE_" (hasPrefix "log" $key)) (snakecase $key | upper) -}}
{{- $isName := has $key (list "to" "name") -}}
{{- $isOff := and (has $key (list "dryRun" "check" "createDatabase")) (not $value) -}}
{{- if $isName }}{{ $_ := set $plain $name (include "lockstep.exactText" (list (print "migrate." $key) $value)) }}
{{- else if not $isOff }}{{ $_ := set $plain $name $value }}{{ end -}}
{{- end -}}
{{- if .root.Values.migrations.existingConfigMap }}{{ $_ := set $plain "MIGRATE_DIR" (include "lockstep.mountedDir" .root) }}{{ end -}}
{{- range list "dialect" "host" "port" "name" "user" "schema" "pooler" }}{{ $_ := set $plain (print "DB_" (upper .)) (get $database .) }}{{ end -}}

{{- if $ssl.existingSecret -}}
{{- range $name, $key := dict "CA" $ssl.caKey "CERT" $ssl.certKey "KEY" $ssl.keyKey -}}
{{- if $key }}{{ $_ := set $plain (printf "DB_SSL_%s_FILE" $name) (print "/etc/lockstep/tls/" $key) }}{{ end -}}
{{- end -}}
{{- if and $ssl.caKey (not $ssl.mode) }}{{ $_ := set $plain "DB_SSL_MODE" "verify-full" }}{{ end -}}
{{- end -}}

{{- $keys := dict -}}
{{- range list "host" "port" "name" "user" "password" -}}
{{- $name := print "DB_" (upper .) -}}
{{- with get $database (print . "Key") }}{{ $_ := set $keys $name . }}{{ $_ := unset $plain $name }}{{ end -}}
{{- end -}}
{{- if not (or $database.host $database.hostKey) -}}
{{- with $database.urlKey }}{{ $_ := set $keys "DATABASE_URL" . }}{{ end -}}
{{- else if not (and $database.dialect (or $database.name $database.nameKey)) -}}
{{- fail "With a host in place of a URL, also set database.dialect, and database.name or database.nameKey." -}}
{{- end -}}
{{- if and $keys (not .secret) -}}
{{- fail "Set database.existingSecret to a Secret that holds the database's URL under the key DATABASE_URL." -}}
{{- end -}}

{{- range $name, $key := $keys }}
- name: {{ $name }}
  valueFrom:
    secretKeyRef:
      name: {{ $.secret | quote }}
      key: {{ $key | quote }}
{{- end }}
{{- range $name, $value := $plain }}
{{- with include "lockstep.text" $value }}
{{- /* Kubernetes expands $(NAME) in a value, and reads $$ as $. */}}
- name: {{ $name }}
  value: {{ replace "$" "$$" . | toJson }}
{{- end }}
{{- end }}
{{- end -}}

{{/* The volumes that the container mounts. It takes the parent chart's root, or this chart's. */}}
{{- define "lockstep.volumes" -}}
{{- $values := (get (.Subcharts | default dict) "lockstep" | default .).Values -}}
{{- $volumes := list -}}
{{- with $values.database.ssl.existingSecret }}{{ $volumes = append $volumes (dict "name" "lockstep-tls" "secret" (dict "secretName" .)) }}{{ end -}}
{{- with $values.migrations.existingConfigMap }}{{ $volumes = append $volumes (dict "name" "lockstep-migrations" "configMap" (dict "name" .)) }}{{ end -}}
{{- with concat $volumes $values.extraVolumes }}{{ toYaml . }}{{ end -}}
{{- end -}}

{{/*
An item for the initContainers of the application's own pod. It takes the parent chart's root, or this chart's.
A release that undoes gets none: it would wait for, or apply again, the very migration that is being reverted.
*/}}
{{- define "lockstep.initContainer" -}}
{{- $root := get (.Subcharts | default dict) "lockstep" | default . -}}
{{- $values := $root.Values -}}
{{- include "lockstep.checkCommand" $root -}}
{{- if ne $values.migrate.command "undo" -}}
{{- $migrate := omit $values.migrate "name" "as" "check" "dryRun" -}}
{{- if ne $values.migrate.command "up" }}{{ $migrate = omit $migrate "to" }}{{ end -}}
{{- if and $values.migrate.dryRun (eq $values.initContainer.command "up") }}{{ $_ := set $migrate "dryRun" true }}{{ end -}}
{{- $_ := set $migrate "command" $values.initContainer.command -}}
{{- $secret := $values.initContainer.existingSecret | default $values.database.existingSecret -}}
{{- include "lockstep.container" (dict "root" $root "name" "lockstep" "migrate" $migrate "secret" $secret) -}}
{{- end -}}
{{- end -}}
