import { createRequire } from 'node:module';
import type { Sequelize } from 'sequelize';
import type { Run } from '../context/run';
import type { SequelizeCopy } from '../migrations/sequelize-copy';

type Methods = Record<string, (...args: unknown[]) => unknown>;
interface Bluebird {
  prototype: Methods;
  resolve(value: unknown): Methods;
  getNewLibraryCopy(): Bluebird;
  setScheduler(schedule: (task: () => void) => void): void;
}

/**
 * A native promise that is given Bluebird's extra methods. Being native, it has an unhandled rejection reported as soon
 * as any other promise does.
 */
class OldPromise extends Promise<unknown> {}

/** How long to wait for Bluebird to report an unhandled rejection, which it does from a timer. */
export const BLUEBIRD_SETTLES_MS = 5;

const HOOK = 'lockstep';
const warned = new WeakSet<Run['log']>();

/**
 * Gives files Bluebird's promises, and Bluebird itself as `Sequelize.Promise`, as Sequelize 3 to 5 do. Returns the
 * function that undoes this.
 */
export function lendBluebird({ Sequelize, olderVersion }: SequelizeCopy, { log }: Run): () => void {
  if (!warned.has(log)) {
    warned.add(log);
    log.warn(
      'sequelize.older',
      `This project is on Sequelize ${olderVersion}, but its files run on Sequelize 6. Rehearse new ones first.`,
    );
  }
  const bluebird = (createRequire(__filename)('bluebird') as Bluebird).getNewLibraryCopy();
  // With Bluebird's own scheduler, a chain that is not awaited would go on only after its file had been recorded.
  bluebird.setScheduler(queueMicrotask);
  for (const name of Object.keys(bluebird.prototype).filter(
    (name) => !/^(?:_|then$|constructor$|toString$|toJSON$)/.test(name),
  )) {
    (OldPromise.prototype as unknown as Methods)[name] = function (this: Promise<unknown>, ...args) {
      const isNative = name in Promise.prototype && args.length < 2;
      return isNative
        ? (Promise.prototype as unknown as Methods)[name]!.apply(this, args)
        : bluebird.resolve(this)[name]!(...args);
    };
  }
  Object.assign(Sequelize, { Promise: bluebird });
  // A seeder may load the application's models, which make a Sequelize of their own.
  Sequelize.addHook('afterInit', HOOK, (sequelize) => giveOldPromises(withImport(sequelize)));
  return () => {
    Reflect.deleteProperty(Sequelize, 'Promise');
    Sequelize.removeHook('afterInit', HOOK);
  };
}

/** Adds `sequelize.import`, with which a models/index.js written for Sequelize 3 to 5 loads each model. */
function withImport(sequelize: Sequelize): Sequelize {
  type Define = (sequelize: Sequelize, types: unknown) => unknown;
  const models = new Map<string, unknown>();
  const load = (path: string): unknown => {
    if (!models.has(path)) {
      const define = createRequire(__filename)(path) as Define & { default?: Define };
      models.set(path, (define.default ?? define)(sequelize, Reflect.get(sequelize.constructor, 'DataTypes')));
    }
    return models.get(path);
  };
  return Object.assign(sequelize, { import: load });
}

/** Adds Bluebird's methods to the promises of one Sequelize, its query interface and the models that it defines. */
export function giveOldPromises(sequelize: Sequelize): void {
  const queryInterface = sequelize.getQueryInterface();
  for (const object of [sequelize, queryInterface]) wrapMethods(object);
  sequelize.addHook('afterDefine', (model) => [model, model.prototype].forEach(wrapMethods));
  Object.assign(sequelize, { Promise: Reflect.get(sequelize.constructor, 'Promise') as unknown });
  Object.assign(queryInterface, { QueryGenerator: queryInterface.queryGenerator });
}

function wrapMethods(object: object): void {
  const seen = new Set(['constructor', 'Sequelize']);
  for (
    let from = object;
    from !== Object.prototype && from !== Function.prototype;
    from = Object.getPrototypeOf(from) as object
  ) {
    for (const [name, { value }] of Object.entries<{ value?: unknown }>(Object.getOwnPropertyDescriptors(from))) {
      const isMethod = typeof value === 'function' && /^[a-z]/.test(name) && !seen.has(name);
      seen.add(name);
      if (!isMethod) continue;
      (object as Methods)[name] = function (this: unknown, ...args) {
        const result = (value as Methods[string]).apply(this, args);
        return result instanceof Promise ? (Object.setPrototypeOf(result, OldPromise.prototype) as unknown) : result;
      };
    }
  }
}
