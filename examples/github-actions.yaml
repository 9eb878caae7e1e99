# For an application's repository. LOCKSTEP_IMAGE is where you pushed the image that you built.
name: Migrations
on: pull_request

jobs:
  rehearse:
    runs-on: ubuntu-latest
    services:
      database:
        image: postgres:17
        env:
          POSTGRES_PASSWORD: only-for-ci
        ports: ['5432:5432']
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - name: Apply what is merged, and rehearse what is new
        env:
          DATABASE_URL: postgres://postgres:only-for-ci@127.0.0.1/postgres
          IMAGE: ${{ vars.LOCKSTEP_IMAGE }}
        run: |
          base="$RUNNER_TEMP/base"
          git worktree add --detach "$base" "$(git merge-base HEAD "origin/$GITHUB_BASE_REF")"
          mkdir -p "$base/migrations"
          docker run --rm --network host --read-only --cap-drop ALL --user "$(id -u)" \
            -e DATABASE_URL -e LOG_FORMAT=pretty \
            -v "$PWD/migrations:/app/migrations:ro" -v "$base/migrations:/app/base:ro" \
            -v "$GITHUB_STEP_SUMMARY:/report.md" \
            "$IMAGE" rehearse --base /app/base --fail-on warning --report /report.md

  # The models need the application's packages, so this job runs the Lockstep that is among them.
  check:
    runs-on: ubuntu-latest
    services:
      database:
        image: postgres:17
        env:
          POSTGRES_PASSWORD: only-for-ci
        ports: ['5432:5432']
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
      - run: npm ci
      - name: Compare the models with what the migrations build
        env:
          MIGRATE_SCRATCH_URL: postgres://postgres:only-for-ci@127.0.0.1
        run: npx lockstep check --fail-on warning --report "$GITHUB_STEP_SUMMARY"
