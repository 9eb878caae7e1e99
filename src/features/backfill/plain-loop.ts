import { setTimeout as sleep } from 'node:timers/promises';
import type { QueryInterface, QueryTypes, Transaction } from 'sequelize';
import { fieldOf } from '../../base/errors';
import { KeyedTable, type Range } from './keyed-table';
import type { Ask } from './keys';
import { type BackfillOptions, pauseMsOf } from './options';
import { Pace } from './pace';
import { workOn } from './work';

/** A backfill with no cursor: under sequelize-cli, or on a scratch database. */
export async function plainLoop(queryInterface: QueryInterface, options: BackfillOptions): Promise<void> {
  const { sequelize } = queryInterface;
  const askIn =
    (transaction?: Transaction): Ask =>
    (sql) =>
      sequelize.query<Record<string, unknown>>(sql, { type: 'SELECT' as QueryTypes.SELECT, raw: true, transaction });
  const table = await KeyedTable.read(queryInterface, options, askIn());
  await refuseBegun(table, askIn(), queryInterface);

  const end = await table.greatestKey(askIn());
  const pace = new Pace(options.batchSize);
  for (let range: Range | undefined; ; await sleep(pauseMsOf(options.pause))) {
    const started = performance.now();
    const after = range?.through;
    range = await sequelize.transaction(async (transaction) => {
      const next = await table.nextRange(askIn(transaction), after, end, pace.size, options.batch ? 'wait' : 'none');
      await workOn(next, table, options, queryInterface, transaction);
      return next;
    });
    if (range.isLast) return;
    pace.took(performance.now() - started);
  }
}

/**
 * Refuses a table of which Lockstep has done a part, since this loop would do those rows again. The runner that called
 * the loop may also have undone and applied earlier files, unseen by Lockstep. So the cursor's `ground` is emptied,
 * which makes the next `lockstep up` ask whether to go on or to start over.
 */
async function refuseBegun({ name, dialect }: KeyedTable, ask: Ask, { sequelize }: QueryInterface): Promise<void> {
  const historySchema = fieldOf(fieldOf(sequelize, 'options'), 'migrationStorageTableSchema') as string | undefined;
  for (const schema of await dialect.schemasWithCursors(ask, name, historySchema ?? undefined)) {
    const cursors = `${dialect.identifier(schema)}.lockstep_backfills`;
    const own = await dialect.schemaOf(ask, name);
    const rows = await ask(`SELECT id, name, walked_table, walked_schema FROM ${cursors}`);
    const begun = rows.find((row) => row.walked_table === name && [row.walked_schema, schema].includes(own));
    if (!begun) continue;
    await sequelize.query(`UPDATE ${cursors} SET ground = '' WHERE id = ${sequelize.escape(String(begun.id))}`);
    throw new Error(
      `Lockstep has done part of ${String(begun.name)}, a backfill of ${name}. Run "lockstep up", which says how to go on.`,
    );
  }
}
