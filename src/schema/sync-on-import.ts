// Many applications call `sync()` when their models are imported, at least in development. If a migration imports the
// models, that `sync()` would race with it, and would create the very tables whose missing migrations `check` is there
// to find.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Sequelize } from 'sequelize';
import { aroundModuleLoads } from '../base/module-loads';

type Method = (this: unknown, ...args: unknown[]) => unknown;

/** What has set off the code that is running: the loading of a module, or a migration's `up` or `down`. */
const origin = new AsyncLocalStorage<'import' | 'step'>();
const wrapped = new WeakSet<object>();
let isWatchingLoads = false;

function wrap(owner: object, name: string, wrapper: (original: Method) => Method): void {
  if (wrapped.has(owner)) return;
  wrapped.add(owner);
  Object.assign(owner, { [name]: wrapper((owner as Record<string, Method>)[name]!) });
}

/** Runs `work` so that `sync()` does nothing, unless a migration's `up` or `down` calls it. */
export function withoutSyncOnImport<T>(work: () => T): T {
  // An `up` or a `down` may itself require the models, and a `sync()` during that load also counts as on import.
  if (!isWatchingLoads) aroundModuleLoads((load) => (origin.getStore() ? origin.run('import', load) : load()));
  isWatchingLoads = true;
  return origin.run('import', work);
}

export function markStepAsRunning(): void {
  origin.enterWith('step');
}

export function watchSync(sequelize: Sequelize): void {
  const { prototype, Model } = sequelize.Sequelize as unknown as { prototype: object; Model: object };
  for (const owner of [prototype, Model]) {
    wrap(
      owner,
      'sync',
      (sync) =>
        function (...args) {
          return origin.getStore() === 'import' ? Promise.resolve(this) : sync.apply(this, args);
        },
    );
  }
}
