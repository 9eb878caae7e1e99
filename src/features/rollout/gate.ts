import { ConnectionError, InputError, LockstepError, messageOf, PendingError } from '../../base/errors';
import { timeLimits } from '../../base/time-limits';
import type { Run } from '../../context/run';
import { count, formatDuration, listSome } from '../../log/log';
import { Kubernetes } from './kubernetes';
import { type Deployment, imagesOf, olderPodsOf, type Pod, type Stage, stageOf } from './stage';

const LOOK_EVERY_MS = 1000;
const DEPLOY_AGAIN = 'Deploy again. The post-deploy migrations stay pending until a rollout has succeeded.';

/** Does the work once the Deployments have rolled out this release, and for only as long as they stay on it. */
export async function afterRollout(run: Run, work: () => Promise<void> | void): Promise<void> {
  const gate = new Gate(run);
  await gate.untilOpen();
  const stopWatching = gate.watch();
  try {
    await work();
  } finally {
    stopWatching();
  }
}

class Gate {
  private readonly api: Kubernetes;
  private readonly names: string[];
  private readonly release: string;
  /**
   * The images of each Deployment when it was first seen on this release. If they change, it has been rolled back or
   * upgraded, however healthy it looks. The release's name would not show that: after `kubectl set image`, the init
   * container still names this release.
   */
  private readonly seen = new Map<string, string>();
  private answeredAt = Date.now();

  constructor(private readonly run: Run) {
    const { afterRollout = [], release } = run.settings;
    if (!release) {
      const remedy = "Set it to the image, or to the MIGRATE_RELEASE, of one of the Deployments' containers.";
      throw new InputError('MIGRATE_AFTER_ROLLOUT needs MIGRATE_RELEASE, to know which rollout is meant.', remedy);
    }
    this.release = release;
    this.names = afterRollout.flatMap((line) => line.split(/[\s,]+/)).filter(Boolean);
    this.api = new Kubernetes(run.settings);
  }

  async untilOpen(): Promise<void> {
    const { settings, log, stop } = this.run;
    const started = Date.now();
    let doneAt: number | undefined;
    for (let reported = 0; ; await stop.sleep(LOOK_EVERY_MS)) {
      stop.throwIfRequested();
      const obstacle = await stop.unlessRequested(this.patiently(() => this.obstacle()));
      stop.throwIfRequested();
      const now = Date.now();
      // The delay counts from when the rollout was first over. If it began again whenever a pod was added or replaced,
      // an autoscaler could keep a long delay from ever ending.
      if (obstacle === '') doneAt ??= now;
      if (obstacle === '' && now - doneAt! >= settings.rolloutDelay) break;
      const why = obstacle === '' ? 'MIGRATE_ROLLOUT_DELAY is not over' : (obstacle ?? 'Kubernetes gives no answer');
      if (obstacle !== '' && now - started >= settings.rolloutTimeout + settings.rolloutDelay) {
        throw new PendingError(
          `Nothing was run, since after ${formatDuration(now - started)} the rollout is not over: ${why}.`,
          `${DEPLOY_AGAIN} MIGRATE_ROLLOUT_TIMEOUT sets how long to wait.`,
        );
      }
      if (now - reported < timeLimits.progressEvery) continue;
      reported = now;
      log.info('rollout.waiting', `Waiting for the rollout: ${why}`, { elapsedMs: now - started });
    }
    const fields = { deployments: this.names, release: this.release, waitedMs: Date.now() - started };
    log.info(
      'rollout.done',
      `${this.release} is rolled out to ${listSome(this.names)}, and no older pod is left`,
      fields,
    );
  }

  /**
   * Keeps checking that the Deployments stay on this release. A backfill can take hours, and the file after it must not
   * run once the old code is back. Returns the function that ends the watch.
   */
  watch(): () => void {
    const look = (): Promise<unknown> =>
      this.patiently(() => Promise.all(this.names.map((name) => this.stageOf(name))));
    const timer = setInterval(
      () => void look().catch((error: LockstepError) => this.run.stop.refuseMore(error)),
      LOOK_EVERY_MS,
    );
    timer.unref();
    return () => clearInterval(timer);
  }

  /** Says what the rollout is still waiting for. Returns an empty string once it is over. */
  private async obstacle(): Promise<string> {
    const obstacles = await Promise.all(
      this.names.map(async (name) => {
        const [stage, deployment] = await this.stageOf(name);
        if (stage.name === 'failed') {
          throw new PendingError(
            `Nothing was run, since the Deployment ${name} has failed: ${stage.why}.`,
            DEPLOY_AGAIN,
          );
        }
        const why = stage.name === 'done' ? await this.obstacleAmongPods(deployment!) : stage.why;
        return why && `for the Deployment ${name}, ${why}`;
      }),
    );
    return obstacles.filter(Boolean).join('; ');
  }

  private async obstacleAmongPods(deployment: Deployment): Promise<string> {
    const labels = Object.entries(deployment.spec.selector.matchLabels ?? {}).map((label) => label.join('='));
    const pods = await this.api.get<{ items: Pod[] }>(
      'api/v1',
      `pods?labelSelector=${encodeURIComponent(labels.join())}`,
    );
    const older = olderPodsOf(deployment, pods!.items);
    if (older.length) return `${count(older.length, 'older pod')} ${older.length > 1 ? 'have' : 'has'} yet to end`;
    // The list of pods proves nothing if the Deployment changed while it was fetched, so the Deployment is read again.
    const [, again] = await this.stageOf(deployment.metadata.name);
    return again?.metadata.generation === deployment.metadata.generation ? '' : 'it has just changed';
  }

  private async stageOf(name: string): Promise<[Stage, Deployment | undefined]> {
    const deployment = await this.api.get<Deployment>('apis/apps/v1', `deployments/${encodeURIComponent(name)}`);
    const stage = stageOf(deployment, this.release);
    const images = stage.name === 'other' ? undefined : imagesOf(deployment!);
    if (images !== undefined && !this.seen.has(name)) this.seen.set(name, images);
    if (images !== this.seen.get(name)) {
      const message = `The Deployment ${name} has left the release ${this.release}, in a rollback or an upgrade, so nothing more is run.`;
      throw new PendingError(message, DEPLOY_AGAIN);
    }
    return [stage, deployment];
  }

  /**
   * Returns undefined while Kubernetes is out of reach, and throws once that has lasted as long as the timeout for
   * connecting to the database.
   */
  private async patiently<T>(ask: () => Promise<T>): Promise<T | undefined> {
    try {
      const answer = await ask();
      this.answeredAt = Date.now();
      return answer;
    } catch (error) {
      if (error instanceof LockstepError) throw error;
      if (Date.now() - this.answeredAt < this.run.settings.connectTimeout) return undefined;
      const message = `Cannot ask Kubernetes about the rollout: ${messageOf(error).replace(/\.$/, '')}.`;
      throw new ConnectionError(message, "Check the pod's service account, and that it can reach the API server.");
    }
  }
}
