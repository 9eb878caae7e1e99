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

  /** There is no log yet while the config file loads. Its output is dropped, since the parent process has logged it. */
  print(level: Level, text: string): void {
    this.log?.[level]('console', text);
  }

  async serve(assignment: Assignment): Promise<Done> {
    const { secrets } = this;
    const stop = (this.stop = new Stop());
    const outcome: Outcome = { applied: [], reverted: [] };
    let failure: Failure | undefined;
    let isReusable = true;
    // The worker is not reused after a file with external access, which may have left state anywhere in the process.
    // Nor is it after a native `import`, since Node cannot remove an ES module from its cache.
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
    // `variablesFor` puts the tenant's search path into PGOPTIONS, for connections that a migration opens itself. A
    // pooler would refuse that option, so Lockstep's own connections get the value that PGOPTIONS had before.
    const driverOptions = { ...(isTenantSchema && { options: process.env.PGOPTIONS ?? '' }), ...target.driverOptions };
    (this.slate ??= new CleanSlate()).setVariables(variablesFor(settings, base, tenant.url, process.env));
    return { ...settings, target: { ...target, driverOptions } };
  }
}

const worker = new TenantWorker();
guardProcess(worker);
// The IPC channel closes when the parent process has ended or was killed. No tenant may be migrated after that.
process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
process.on('message', (message: ToWorker) => {
  if (message.type === 'stop') return worker.stop.follow(message.request);
  // An open IPC channel keeps the event loop alive. Then 'beforeExit' would never fire, and a migration whose promise
  // never settles would go unnoticed.
  process.channel!.unref();
  void worker.serve(message).then((done) => {
    process.channel!.ref();
    tell(done);
  });
});
