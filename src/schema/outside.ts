import { AsyncLocalStorage } from 'node:async_hooks';
import childProcess from 'node:child_process';
import { syncBuiltinESMExports } from 'node:module';
import { Socket } from 'node:net';
import { basename } from 'node:path';
import workers from 'node:worker_threads';

/** Is told of a refused attempt, such as "connect to db:5432", and returns the error with which it fails. */
export type Refuse = (attempt: string) => Error;

type Method<This> = (this: This, ...args: unknown[]) => unknown;

// esbuild is allowed to start, because loaders such as tsx run it in a thread or a process to compile a file.
const COMPILER = /(?:^|[\\/])@?esbuild[\\/]/;

const refuser = new AsyncLocalStorage<Refuse | undefined>();
let isGuarded = false;

/**
 * Runs a project's code so that it cannot open a connection, or start a program that could open one. The ban also
 * covers the timers and promises that the code starts, even after it has returned.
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

/** Lifts the ban of `withoutOutside`, for a connection that Lockstep makes on behalf of the project's code. */
export function withOutside<T>(work: () => T): T {
  return refuser.run(undefined, work);
}

/**
 * Makes a refused connection fail with an error event, as if the server were down. A client that connects on import is
 * prepared for that failure.
 */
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
  // The error names the program without its arguments, since they may hold a password.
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
    // The child is started from a path that does not exist. Node then reports the failure with all the events that the
    // caller may be waiting for, and only the error's message has to be replaced.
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
