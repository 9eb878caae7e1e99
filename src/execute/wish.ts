import type { Engine } from '../database/engine';
import type { Script } from '../migrations/loader';
import type { Wish } from '../policy/states';
import type { Settings } from '../config/settings';

/** The file's own say comes first, then the setting. For "never" it gives the reason too. */
export function wishOf(
  { script, gaveWay }: { script: Script; gaveWay?: string },
  settings: Settings,
  engine: Engine,
): [Wish, string?] {
  const { transaction, externalAccess, isSql, needsStillClock } = script;
  if (transaction !== undefined) return transaction ? ['always'] : ['never', 'it opts out of the transaction'];
  if (settings.transaction === 'always') return ['always'];
  if (settings.transaction === 'never') return ['never', 'MIGRATE_TRANSACTION is never'];
  if (!engine.hasTransactionalDdl) return ['never', 'MySQL cannot roll back a schema change'];
  if (gaveWay) return ['never', gaveWay];
  if (needsStillClock) return ['always'];
  if (engine.isImpatient && !isSql) return ['never', "the database's lock_timeout is too short to give way in"];
  return externalAccess ? ['never', `it ${externalAccess}`] : [isSql ? 'sql' : 'auto'];
}
