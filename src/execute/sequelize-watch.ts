import { createRequire } from 'node:module';
import type { Sequelize } from 'sequelize';
import { aroundModuleLoads } from '../base/module-loads';
import type { SequelizeCopy } from '../migrations/sequelize-copy';

/** Hears of every Sequelize in the process, other than those that Lockstep gives to the files. */
interface Listener {
  /** Called while a Sequelize is being constructed. Its `connectionManager` is not set yet, so that is passed too. */
  made(sequelize: Sequelize, manager: object): unknown;
  /** Called when a Sequelize is about to take a connection, which waits for the returned promise. */
  connects(sequelize: Sequelize): Promise<void>;
}

type Method = (this: { sequelize: Sequelize }, ...args: unknown[]) => unknown;
/** The prototype of Sequelize's connection managers. */
type Manager = Record<'initPools' | 'getConnection', Method>;

const MANAGER_FILE = /[\\/]sequelize[\\/]lib[\\/]dialects[\\/]abstract[\\/]connection-manager\.js$/;
const listeners = new Set<Listener>();
const wrapped = new WeakSet<object>();
let isWatchingLoads = false;

/** Gives the function that ends the listening. The wrappers stay, and without a listener they change nothing. */
export function watchSequelizes(copy: SequelizeCopy, listener: Listener): () => void {
  listeners.add(listener);
  wrap(copy.connectionManager as Manager);
  // In a monorepo the models may have their own copy of Sequelize. It may be loaded already, or only in the middle of a
  // file, so both the module cache and later loads are checked.
  for (const module of Object.values(createRequire(__filename).cache)) wrapIfManager(module!);
  if (!isWatchingLoads) {
    isWatchingLoads = true;
    aroundModuleLoads((load, module) => {
      load();
      wrapIfManager(module);
    });
  }
  return () => listeners.delete(listener);
}

function wrapIfManager(module: NodeJS.Module): void {
  if (MANAGER_FILE.test(module.filename)) wrap((module.exports as { prototype: Manager }).prototype);
}

function wrap(manager: Manager): void {
  const { initPools, getConnection } = manager;
  // Before Sequelize 6, getConnection returns a Bluebird promise, which its callers count on. An async wrapper would
  // break them, so those versions are left alone.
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
