import type { BackfillFeature } from '../../commands/features';
import { stemOf } from '../../migrations/names';
import { Cursors, progressOf } from './cursors';

/** `status` and `resolve` need only the cursors, and so do not load what runs a batch. */
export const backfills: BackfillFeature = {
  run: async (step, tools) => (await import('./backfills')).runBackfill(step, tools),

  async begun(database) {
    const cursors = new Cursors(database);
    const all = await cursors.readAll();
    return new Map(
      all.map(({ name, ...cursor }) => [
        stemOf(name),
        { name, progress: progressOf(cursor), forgetSql: cursors.removeSql(name) },
      ]),
    );
  },
};
