// The process in which tenants are run, one after another. features/tenants/worker.ts starts it.
import { execute, presentable } from '../api/dispatch';
import { ignore, type StopSignal } from '../base/errors';
import { readSettings, type Settings } from '../config/settings';
import type { Outcome } from '../context/run';
import { Stop } from '../context/stop';
import { type Failure, failureOf } from '../features/tenants/failures';
import type { Done, FromWorker, ToWorker } from '../features/tenants/messages';
import { settingsFor } from '../features/tenants/tenant';
import { variablesFor } from '../features/tenants/variables';
import { createLog, type Fields, type Level, type Log } from '../log/log';
import { Secrets } from '../log/secrets';
import type { Script } from '../migrations/loader';
import { CleanSlate } from './clean-slate';
import { type Guarded, guardProcess } from './process-guards';

type Assignment = Extract<ToWorker, { type: 'tenant' }>;

const send = process.send!.bind(process);
const tell = (message: FromWorker): void => void send(message, undefined, undefined, ignore);

class TenantWorker implements Guarded {
  stop = new Stop();
  private readonly secrets = new Secrets();
  private log?: Log;
  private base?: Settings;
  private slate?: CleanSlate;

  signal(signal: StopSignal): void {
    this.stop.request(signal);
  }

  /** What a config file prints has been logged once already, by the run itself. */
  print(level: Level, text: string): void {
    this.log?.[level]('console', text);
  }

  async serve(assignment: Assignment): Promise<Done> {
    const { secrets } = this;
    const stop = (this.stop = new Stop());
    const outcome: Outcome = { applied: [], reverted: [] };
    let failure: Failure | undefined;
    let isReusable = true;
    // Any file that could reach the database unseen could also keep anything anywhere. Node never forgets an ES module.
    const onScriptLoaded = (script: Script): void =>
      void (isReusable &&= !script.externalAccess && !script.importsNatively);
    try {
      const settings = await this.settingsOf(assignment);
      const at = (level: Level) => (fields: Fields, message: string) => tell({ type: 'log', level, fields, message });
      const logger = {
        debug: assignment.showsSql ? at('debug') : ignore,
        info: at('info'),
        warn: at('warn'),
        error: at('error'),
      };
      const log = (this.log = createLog(logger, secrets, assignment.showsSql));
      await execute({ id: assignment.runId, settings, log, secrets, stop, outcome, onScriptLoaded });
    } catch (error) {
      failure = failureOf(presentable(error, secrets));
    }
    // A file that was cut short may still be running.
    const isClean = isReusable && !stop.isRequested && (await this.slate?.restore()) === true;
    return { type: 'done', outcome, failure, isClean };
  }

  private async settingsOf({ tenant, reading, timeout }: Assignment): Promise<Settings> {
    const surroundings = {
      cwd: process.cwd(),
      variables: process.env,
      readsCommandVariables: reading.readsCommandVariables,
    };
    const base = (this.base ??= (await readSettings(reading.invocation, surroundings, this.secrets)) as Settings);
    const settings = { ...settingsFor(tenant, base, this.secrets), timeout };
    const { target, isTenantSchema } = settings;
    // The tenant's PGOPTIONS is for a file's own connections. Lockstep's do without it, since a pooler would refuse it.
    const driverOptions = { ...(isTenantSchema && { options: process.env.PGOPTIONS ?? '' }), ...target.driverOptions };
    (this.slate ??= new CleanSlate()).setVariables(variablesFor(settings, base, tenant.url, process.env));
    return { ...settings, target: { ...target, driverOptions } };
  }
}

const worker = new TenantWorker();
guardProcess(worker);
// The channel goes when the run has ended or was killed, and then no tenant may go on.
process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
process.on('message', (message: ToWorker) => {
  if (message.type === 'stop') return worker.stop.follow(message.request);
  // The channel must not count as work, or a promise that never settles would go unnoticed.
  process.channel!.unref();
  void worker.serve(message).then((done) => {
    process.channel!.ref();
    tell(done);
  });
});
