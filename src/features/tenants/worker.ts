import { type ChildProcess, fork } from 'node:child_process';
import { join } from 'node:path';
import { ignore } from '../../base/errors';
import type { Run } from '../../context/run';
import type { Done, FromWorker, ToWorker } from './messages';
import type { Tenant } from './tenant';

const ENTRY = join(__dirname, '..', '..', 'cli', 'tenant-worker.js');
// A worker is replaced after this many tenants, since memory grows with each. The server's session caches every table
// that it has used, and Node may keep a little of each file.
const MOST_TENANTS = 500;

/** The worker's process ended before it had reported the tenant's result. */
export interface Crash {
  type: 'crash';
  how: string;
}

/** A child process that runs one tenant after another. It is replaced whenever a tenant may have left state in it. */
export class Worker {
  private child?: ChildProcess;
  private served = 0;
  private readonly ended: Promise<unknown>[] = [];

  /** @param deadline is that of MIGRATE_TIMEOUT, which counts for the whole run. */
  constructor(
    private readonly run: Run,
    private readonly deadline?: number,
  ) {}

  async serve(tenant: Tenant): Promise<Done | Crash> {
    const { id: runId, settings, log, stop } = this.run;
    const child = this.child?.connected ? this.child : this.start();
    const send = (message: ToWorker): void => void child.send(message, ignore);
    const timeout = this.deadline && Math.max(this.deadline - Date.now(), 1);
    send({ type: 'tenant', tenant, reading: settings.reading, runId, showsSql: log.showsSql, timeout });
    const stopPassingOn = stop.passOn((request) => send({ type: 'stop', request }));

    const result = await new Promise<Done | Crash>((resolve) => {
      child.on('message', (message: FromWorker | null) => {
        if (message?.type === 'done') resolve(message);
        if (message?.type !== 'log') return;
        const { event, ...fields } = message.fields;
        log[message.level](String(event), message.message, { tenant: tenant.name, ...fields });
      });
      child.on('error', ({ message }) => resolve({ type: 'crash', how: `could not be started: ${message}` }));
      child.on('close', (code, signal) =>
        resolve({ type: 'crash', how: `ended with ${signal ?? `exit code ${code}`}` }),
      );
    });
    stopPassingOn();
    child.removeAllListeners('message').removeAllListeners('error').removeAllListeners('close').on('error', ignore);
    if (result.type === 'crash' || !result.isClean || ++this.served >= MOST_TENANTS) this.dismiss();
    return result;
  }

  async close(): Promise<void> {
    this.dismiss();
    await Promise.all(this.ended);
  }

  private start(): ChildProcess {
    const child = fork(ENTRY, { cwd: this.run.settings.cwd, stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
    this.ended.push(
      new Promise((resolve) => child.once('exit', resolve).once('disconnect', () => child.pid ?? resolve(0))),
    );
    this.served = 0;
    return (this.child = child);
  }

  /** The child exits as soon as its IPC channel closes, which also happens if this process is killed. */
  private dismiss(): void {
    if (this.child?.connected) this.child.disconnect();
    this.child = undefined;
  }
}
