import Module, { createRequire } from 'node:module';
import type { Sequelize } from 'sequelize';
import type { SequelizeCopy } from '../migrations/sequelize-copy';

/** Hears of every Sequelize in the process, other than those that Lockstep gives to the files. */
interface Listener {
  /** It is still being made, and does not know its connection manager yet. */
  made(sequelize: Sequelize, manager: object): unknown;
  /** It is about to take a connection, and does so once this has settled. */
  connects(sequelize: Sequelize): Promise<void>;
}

type Method = (this: { sequelize: Sequelize }, ...args: unknown[]) => unknown;
/** The prototype of Sequelize's connection managers. */
type Manager = Record<'initPools' | 'getConnection', Method>;

const MANAGER_FILE = /[\\/]sequelize[\\/]lib[\\/]dialects[\\/]abstract[\\/]connection-manager\.js$/;
const listeners = new Set<Listener>();
const wrapped = new WeakSet<object>();

/** Gives the function that ends the listening. The wrappers stay, and without a listener they change nothing. */
export function watchSequelizes(copy: SequelizeCopy, listener: Listener): () => void {
  listeners.add(listener);
  wrap(copy.connectionManager as Manager);
  // In a monorepo the models may have a copy of Sequelize to themselves, which is loaded now or in the middle of a file.
  for (const module of Object.values(createRequire(__filename).cache)) wrapIfManager(module!);
  const modules = Module.prototype as unknown as { load: (this: NodeJS.Module, path: string) => void };
  if (!wrapped.has(modules)) {
    const { load } = modules;
    wrapped.add(modules);
    modules.load = function (path) {
      load.call(this, path);
      wrapIfManager(this);
    };
  }
  return () => listeners.delete(listener);
}

function wrapIfManager(module: NodeJS.Module): void {
  if (MANAGER_FILE.test(module.filename)) wrap((module.exports as { prototype: Manager }).prototype);
}

function wrap(manager: Manager): void {
  const { initPools, getConnection } = manager;
  // Before version 6 it gave Bluebird's promises, which its callers count on.
  if (wrapped.has(manager) || getConnection.constructor.name !== 'AsyncFunction') return;
  wrapped.add(manager);
  manager.initPools = function (...args) {
    for (const listener of listeners) listener.made(this.sequelize, this);
    return initPools.apply(this, args);
  };
  manager.getConnection = async function (...args) {
    for (const listener of listeners) await listener.connects(this.sequelize);
    return getConnection.apply(this, args);
  };
}
