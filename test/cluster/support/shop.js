const { execFileSync } = require('node:child_process');
const { cpSync, mkdirSync, rmSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { App } = require('../../support/app');
const { CLI, NODE, ROOT, until } = require('../../support/command');
const { CHART } = require('../../support/helm');
const { gate } = require('../../support/migrations');
const { Namespace, stateOf } = require('./namespace');

const { postgres } = JSON.parse(process.env.TEST_ADDRESSES);

/** The labels of the Job's pods, and of the application's. */
const MIGRATION = { 'app.kubernetes.io/component': 'migration' };
const APPLICATION = { 'app.kubernetes.io/name': 'shop' };
/** An application that does nothing until it is stopped. */
const IDLE = ['sleep', '3600'];

/** `helm dependency update` may have left an older package of the chart in the example's folder. */
const isSource = (path) => !/app-chart[/\\](charts|Chart\.lock)$/.test(path);

/**
 * The example application as the guides have it: a release `shop` of the chart in ./shop, which has Lockstep's as a
 * dependency. It has a namespace, and as `app` a database, to itself.
 */
class Shop extends Namespace {
  #valuesFiles = 0;

  async create(helmVersion) {
    await super.create(helmVersion);
    this.app = await App.create(postgres);
    for (const name of ['shop-database', 'shop-database-owner']) {
      await this.addSecret(name, { DATABASE_URL: this.app.url });
    }
    cpSync(join(ROOT, 'examples', 'app-chart'), join(this.dir, 'shop'), { recursive: true, filter: isSource });
    this.useChartOf();
  }

  /** Makes the dependency Lockstep's chart as it was in that commit, or else as it is now. */
  useChartOf(commit) {
    const dir = join(this.dir, 'shop', 'charts', 'lockstep');
    rmSync(dir, { recursive: true, force: true });
    mkdirSync(dir, { recursive: true });
    if (!commit) return cpSync(CHART, dir, { recursive: true });
    const archive = execFileSync('git', ['archive', `${commit}:helm/lockstep`], { cwd: ROOT });
    execFileSync('tar', ['-x'], { cwd: dir, input: archive });
  }

  /** Makes one version's two images: the application's, and Lockstep's with these migrations in it. */
  build(tag, migrations, entrypoint = IDLE) {
    const dir = join(this.app.dir, tag);
    const files = Object.entries(migrations).map(([name, text]) => [join(tag, 'migrations', name), text]);
    this.app.write(Object.fromEntries(files));
    this.addImage(`shop-migrations:${tag}`, { dir, entrypoint: [NODE, CLI] });
    this.addImage(`shop:${tag}`, { dir, entrypoint });
  }

  /** A gate that `app.reached` and `app.open` work, from whichever image's folder the migration runs in. */
  gate(name = 'gate') {
    return gate(join(this.app.dir, name));
  }

  /** Starts `helm upgrade --install` of that version. `lockstep` has the values for Lockstep's chart. */
  startDeploy(tag, { lockstep = {}, values = {}, flags = [] } = {}) {
    const file = join(this.dir, `values-${++this.#valuesFiles}.json`);
    writeFileSync(
      file,
      JSON.stringify({ image: `shop:${tag}`, replicas: 1, ...values, lockstep: { image: { tag }, ...lockstep } }),
    );
    return this.start('helm', 'upgrade', '--install', 'shop', './shop', '-f', file, '--timeout=90s', ...flags);
  }

  deploy(tag, options) {
    return this.startDeploy(tag, options).done;
  }

  /** The status of each revision, oldest first. */
  async revisions() {
    const { stdout } = await this.run('helm', 'history', 'shop', '-o', 'json');
    return JSON.parse(stdout).map(({ status }) => status);
  }

  /** The exit code of every attempt of every Job so far, once they have all ended. */
  async exitCodes() {
    const states = () => this.pods(MIGRATION).map((pod) => stateOf(pod, 'migrate'));
    await until(() => states().every(({ terminated }) => terminated), 'the end of every attempt');
    return states().map(({ terminated }) => terminated.exitCode);
  }

  /** The image of each of the application's containers that is running. */
  serving() {
    return this.pods(APPLICATION)
      .filter((pod) => !pod.isGone && stateOf(pod, 'shop').running)
      .map(({ spec }) => spec.containers[0].image);
  }

  /** Waits until that version runs, and no other. */
  untilServing(tag) {
    const isOnly = (images) => images.length > 0 && images.every((image) => image === `shop:${tag}`);
    return until(() => isOnly(this.serving()), `shop:${tag} alone running`);
  }

  async dispose() {
    await super.dispose().finally(() => this.app?.dispose());
  }
}

module.exports = { APPLICATION, MIGRATION, Shop };
