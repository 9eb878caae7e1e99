import { type Act, does, type Part } from '../statements/part';
import type { Item } from './postgres-look';

export type Remedies = [act: Act, remedy: string][];

const NEW_COLUMN = 'call addColumn with the new type, fill it in batches, and switch over to it in a later release';
const plainColumn = (setDefault: string): string =>
  `Call addColumn with allowNull: true and nothing computed. Then send ${setDefault}, and fill the old rows in batches.`;
const NO_OTHER_WAY =
  'It has no form that lets the application go on. Run it at a quiet time, and accept this rule in the file.';

/** Returns the first remedy in the list whose act the statement performs. */
export function remedyFor(parts: Part[], remedies: Remedies, otherwise = NO_OTHER_WAY): string {
  return remedies.find(([act]) => does(parts, act))?.[1] ?? otherwise;
}

export const POSTGRES_REWRITE: Remedies = [
  ['refresh-view', 'Give the view a unique index, and send REFRESH MATERIALIZED VIEW CONCURRENTLY.'],
  ['repack', 'Leave it out of the migration, and use pg_repack.'],
  ['change-type', `In place of changeColumn, ${NEW_COLUMN}.`],
  [
    'add-stored',
    'Call addColumn for a plain column, keep it up to date with a trigger, and fill the old rows in batches.',
  ],
  [
    'add-counter',
    "Call addColumn for a plain integer. Then send CREATE SEQUENCE and ALTER COLUMN … SET DEFAULT nextval('…'), and fill the old rows in batches.",
  ],
  ['add-default', plainColumn('ALTER COLUMN … SET DEFAULT')],
  ['add', "A domain's constraint does that. Give the column the domain's base type, and a CHECK that is NOT VALID."],
];

export const POSTGRES_SCAN: Remedies = [
  [
    'alter-domain',
    'Add it to the domain as NOT VALID. To check the old rows, give each table a CHECK … NOT VALID and validate that.',
  ],
  [
    'attach-partition',
    'First give this table a CHECK that proves its rows belong where they are, as NOT VALID, and validate it.',
  ],
];

export const POSTGRES_BRIEF: Remedies = [
  ['drop-index', 'Call removeIndex with { concurrently: true }.'],
  ['detach-partition', 'Send DETACH PARTITION … CONCURRENTLY.'],
  ['create-trigger', 'It has no other form. Keep slow work out of its transaction.'],
];

/** A partitioned table takes neither CONCURRENTLY nor, before PostgreSQL 18, a foreign key that is NOT VALID. */
export function remedyForPartitions({ kind, index }: Item, parts: Part[]): string | undefined {
  if (does(parts, 'reindex', 'validate', 'change-type')) return undefined;
  if (kind === 'foreign key') {
    return 'First add it to each partition as NOT VALID, and send VALIDATE CONSTRAINT there. Then add it to the partitioned table.';
  }
  if (index === 'plain') {
    return 'Send CREATE INDEX … ON ONLY the partitioned table. For each partition, call addIndex with { concurrently: true }, and send ALTER INDEX … ATTACH PARTITION.';
  }
  if (!index || index === 'EXCLUDE') return undefined;
  return `For each partition, call addIndex with { unique: true, concurrently: true }, and send ALTER TABLE … ADD ${index} USING INDEX. Then add it to the partitioned table.`;
}

export function remedyForItem({ kind, name, index }: Item, parts: Part[]): string {
  const validate = 'with sequelize.query, and then send VALIDATE CONSTRAINT, outside any transaction of your own';
  if (kind === 'NOT NULL') {
    return `Add CHECK ("${name}" IS NOT NULL) NOT VALID ${validate}. Then send ALTER COLUMN … SET NOT NULL, which changeColumn cannot do alone.`;
  }
  if (does(parts, 'reindex')) return 'Send REINDEX … CONCURRENTLY.';
  if (does(parts, 'change-type') && !does(parts, 'add')) {
    if (does(parts, 'change-collation')) {
      return `A new collation builds the column's indexes again. Instead, ${NEW_COLUMN}.`;
    }
    return 'Setting the type, as changeColumn always does, checks the rows again. If the type stays, send only what changes. Otherwise drop the constraint first, and add it again as NOT VALID.';
  }
  if (does(parts, 'validate')) {
    return 'Send VALIDATE CONSTRAINT as a query of its own, outside any transaction of your own.';
  }
  if (!index) return `addConstraint and "references" cannot put off the check. So add it as NOT VALID ${validate}.`;
  if (index === 'plain') {
    return 'Give addIndex { concurrently: true }, and no transaction option. In SQL, that is CREATE INDEX CONCURRENTLY.';
  }
  if (index === 'EXCLUDE') return NO_OTHER_WAY;
  return `First call addIndex with { name: '${name}', unique: true, concurrently: true }, and no transaction option. Then send ALTER TABLE … ADD ${index} USING INDEX "${name}".`;
}

export const OTHER_TOOL =
  'For a large table, use gh-ost or pt-online-schema-change. For a small one, accept this rule in the file.';

export const MYSQL_BLOCKING: Remedies = [
  ['ask-for-lock', 'Leave out its LOCK and ALGORITHM.'],
  ['ask-for-copy', 'Leave out its LOCK and ALGORITHM.'],
  [
    'add-foreign-key',
    'Add a new column without "references", and check an old one\'s rows yourself. Then, in one sequelize.transaction, send SET foreign_key_checks = 0, call addConstraint, and set it back to 1.',
  ],
  [
    'change-values',
    `If it was an ENUM or SET before, give changeColumn the old values in their old order, and new ones after them. Even so, the table is copied when a SET passes 8, 16, 24 or 32 values, or an ENUM 255. If not, ${NEW_COLUMN}.`,
  ],
  ['change-type', `In place of changeColumn, ${NEW_COLUMN}. ${OTHER_TOOL}`],
  ['add-stored', 'Make the column VIRTUAL.'],
  ['add-default', plainColumn('ALTER TABLE … MODIFY with its type and the default')],
];
