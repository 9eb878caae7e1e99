import { AsyncLocalStorage } from 'node:async_hooks';
import childProcess from 'node:child_process';
import { syncBuiltinESMExports } from 'node:module';
import { Socket } from 'node:net';
import { basename } from 'node:path';
import workers from 'node:worker_threads';

/** Hears of an attempt such as "connect to db:5432", and gives the error with which it fails. */
export type Refuse = (attempt: string) => Error;

type Method<This> = (this: This, ...args: unknown[]) => unknown;

// Loaders such as tsx compile with it, in a thread or a process of its own.
const COMPILER = /(?:^|[\\/])@?esbuild[\\/]/;

const refuser = new AsyncLocalStorage<Refuse | undefined>();
let isGuarded = false;

/**
 * Runs a project's code so that it can open no connection and start no program, which could open one in turn. That holds
 * for all that the code sets off, also after it has returned.
 */
export function withoutOutside<T>(refuse: Refuse, work: () => T): T {
  if (!isGuarded) {
    isGuarded = true;
    guardSockets();
    guardPrograms();
    syncBuiltinESMExports();
  }
  return refuser.run(refuse, work);
}

/** For a connection that Lockstep makes on behalf of such code. */
export function withOutside<T>(work: () => T): T {
  return refuser.run(undefined, work);
}

/** A refused connection fails as one to a server that is down, which a client that connects on import is ready for. */
function guardSockets(): void {
  const sockets = Socket.prototype as unknown as { connect: Method<Socket> };
  const { connect } = sockets;
  sockets.connect = function (...args) {
    const refuse = refuser.getStore();
    if (!refuse) return connect.apply(this, args);
    const error = refuse(`connect to ${addressIn(args.flat())}`);
    setImmediate(() => this.destroy(error));
    return Object.assign(this, { connecting: true });
  };
}

function addressIn([first, second]: unknown[]): string {
  const given = typeof first === 'object' ? first : Number(first) ? { port: first, host: second } : { path: first };
  const { path, host, port } = given as { path?: string; host?: unknown; port?: number };
  return path ?? `${typeof host === 'string' ? host : 'localhost'}:${port}`;
}

function refusalOf(program: unknown): Error | undefined {
  const [command = ''] = String(program).trim().split(/\s/);
  // Its arguments are left out, as they may hold a password.
  return COMPILER.test(String(program))
    ? undefined
    : refuser.getStore()?.(`start ${basename(command).replace(/=.*/, '=…')}`);
}

function guardPrograms(): void {
  const children = childProcess.ChildProcess.prototype as unknown as { spawn: Method<childProcess.ChildProcess> };
  const { spawn } = children;
  children.spawn = function (options) {
    const { file, args } = options as { file: string; args: string[] };
    const refusal = refusalOf(args[1] === '-c' ? args[2] : file);
    if (!refusal) return spawn.call(this, options);
    // Node then reports a program that is not there, with all the events that its caller waits for.
    this.once('error', (error) => (error.message = refusal.message));
    return spawn.call(this, { ...(options as object), file: '/lockstep/refused' });
  };

  const refusing = <T extends object>(original: T): T => {
    const guard = ([program]: unknown[]): void => {
      const refusal = refusalOf(program);
      if (refusal) throw refusal;
    };
    return new Proxy(original, {
      apply: (target, self, args) => (guard(args), (target as Method<unknown>).apply(self, args)),
      construct: (target, args, as) => (guard(args), Reflect.construct(target as Method<unknown>, args, as) as object),
    });
  };
  for (const name of ['execSync', 'execFileSync', 'spawnSync'] as const) {
    Object.assign(childProcess, { [name]: refusing(childProcess[name]) });
  }
  Object.assign(workers, { Worker: refusing(workers.Worker) });
}
