import { setTimeout as sleep } from 'node:timers/promises';
import type { QueryInterface, QueryTypes, Transaction } from 'sequelize';
import { KeyedTable, type Range } from './keyed-table';
import type { Ask } from './keys';
import { type BackfillOptions, pauseMsOf } from './options';
import { Pace } from './pace';
import { workOn } from './work';

/** A backfill with no cursor: under sequelize-cli, on a scratch database, or inside the `up` of an ordinary file. */
export async function plainLoop(queryInterface: QueryInterface, options: BackfillOptions): Promise<void> {
  const { sequelize } = queryInterface;
  const askIn =
    (transaction?: Transaction): Ask =>
    (sql) =>
      sequelize.query<Record<string, unknown>>(sql, { type: 'SELECT' as QueryTypes.SELECT, raw: true, transaction });
  const table = await KeyedTable.read(queryInterface, options, askIn());
  await refuseBegun(table, askIn());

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

/** This loop would do the rows again that Lockstep has done. */
async function refuseBegun({ name, dialect }: KeyedTable, ask: Ask): Promise<void> {
  if (!(await dialect.hasTable(ask, 'lockstep_backfills'))) return;
  const begun = (await ask('SELECT name, walked_table FROM lockstep_backfills')).find(
    (row) => row.walked_table === name,
  );
  if (!begun) return;
  const file = String(begun.name);
  throw new Error(
    `Lockstep has done part of ${file}, a backfill of ${name}. Finish it with "lockstep up". To start it over, first run "lockstep resolve ${file} --as pending".`,
  );
}
