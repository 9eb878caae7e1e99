/**
 * A checkpoint is the result of a folder's first files, as SQL. Its name has no extension that a runner takes for a
 * migration, so sequelize-cli does not see it. It begins with SQL comments that hold JSON: one line of facts, and a
 * line for each file.
 */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Dialect } from '../base/dialect';
import { readText } from './text';

export const CHECKPOINT = 'lockstep.checkpoint';
/** Stands for the schema's name in a checkpoint that serves any schema. */
export const ANY_SCHEMA = 'lockstep_any_schema';
/** Ends a statement on MySQL, where a routine's body has semicolons of its own. */
export const MYSQL_DELIMITER = ';;\n';

const FORMAT = 1;
const TITLE =
  '-- Written by "lockstep squash". An empty database loads this in place of the files below. Do not edit it.';
const HEAD_LINE = /^-- (facts|file|helper) (\{.*\})\r?$/gm;
const END_OF_HEAD = /\r?\n\r?\n/;

export interface Checksummed {
  name: string;
  checksum: string;
}

export interface CheckpointFacts {
  dialect: Dialect;
  /** Such as "MariaDB 10". */
  server: string;
  /** On PostgreSQL: the schema that it was built in. */
  schema?: string;
  /** Whether its SQL has ANY_SCHEMA in place of that schema's name, so that it can be loaded into another schema. */
  isPortable?: boolean;
  /** On MySQL, the default collation of the database that it was built in, which its tables have inherited. */
  collation?: string;
  /** A digest of the settings that change what a file sends. */
  settings: string;
  /** Whether the files that it stands for may have been deleted from the folder. */
  isPruned: boolean;
  /** The SHA-256 of its SQL, which shows whether it has been edited. */
  checksum: string;
}

export interface Checkpoint extends CheckpointFacts {
  files: Checksummed[];
  /** The other files that those migrations import or read, named by their paths from the migrations folder. */
  helpers: Checksummed[];
  sql: string;
}

export function hasCheckpoint(dir: string): boolean {
  return existsSync(join(dir, CHECKPOINT));
}

/**
 * Returns undefined if there is no checkpoint, or if it is damaged or of a newer format. That is no error here, since a
 * database that is already migrated does not need the checkpoint.
 */
export function readCheckpoint(dir: string): Checkpoint | undefined {
  return hasCheckpoint(dir) ? parseCheckpoint(readText(join(dir, CHECKPOINT), 'kept').content) : undefined;
}

export function parseCheckpoint(text: string): Checkpoint | undefined {
  const end = END_OF_HEAD.exec(text);
  if (!end) return undefined;
  const lines = { facts: [] as unknown[], file: [] as unknown[], helper: [] as unknown[] };
  try {
    for (const [, kind, json] of text.slice(0, end.index).matchAll(HEAD_LINE)) {
      lines[kind as keyof typeof lines].push(JSON.parse(json!));
    }
  } catch {
    return undefined;
  }
  const [facts, ...others] = lines.facts as (CheckpointFacts & { format: number })[];
  if (facts?.format !== FORMAT || others.length) return undefined;
  // Git may have given the whole file the line ends of Windows.
  const sql = text.slice(end.index + end[0].length).replaceAll('\r\n', end[0].includes('\r') ? '\n' : '\r\n');
  return { ...facts, files: lines.file as Checksummed[], helpers: lines.helper as Checksummed[], sql };
}

export function textOfCheckpoint({ files, helpers, sql, ...facts }: Checkpoint): string {
  const linesOf = (kind: string, list: Checksummed[]): string[] =>
    list.map(({ name, checksum }) => `-- ${kind} ${JSON.stringify({ name, checksum })}`);
  const head = [TITLE, `-- facts ${JSON.stringify({ format: FORMAT, ...facts })}`];
  return [...head, ...linesOf('file', files), ...linesOf('helper', helpers), '', sql].join('\n');
}
