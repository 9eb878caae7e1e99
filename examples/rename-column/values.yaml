# For the chart in ../app-chart, whose Deployment has the name of the Helm release.
lockstep:
  postDeploy:
    enabled: true
    deployments: ['{{ .Release.Name }}']
