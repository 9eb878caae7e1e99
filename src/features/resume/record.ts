import { deserialize, serialize } from 'node:v8';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import type { Account } from '../../history/journal';

export const MOST_STATEMENTS = 2000;
// MySQL's TEXT holds 65,535 bytes.
const MOST_BYTES = 64_000;
export const TOO_LONG = `its record grew past ${MOST_STATEMENTS} statements or ${MOST_BYTES / 1000} kB`;
const FORMAT = 1;

/**
 * What a resume does with a statement that is in the record. A "change", and a "lookup" in the catalog, are not sent,
 * and get their recorded answer. A "setting", and a "control" such as BEGIN or COMMIT, are sent again. A "read" of
 * tables is sent again too, and must return the same rows as before.
 */
export type Role = 'change' | 'lookup' | 'read' | 'setting' | 'control';

export interface Entry {
  key: string;
  role: Role;
  /** The resumed file must send this statement again before anything new goes to the server. */
  isRequired: boolean;
  /** The statement's text for messages, with its values masked as in the log. */
  shown: string;
  /** What a change or a lookup gave, or the digest of what a read gave. */
  answer?: Buffer | string;
  /** The server's error, which the file caught. */
  error?: Record<string, string | number>;
  /** Set if the statement ended the file's transaction, also as a side effect, as a schema change does on MySQL. */
  ends?: 'COMMIT' | 'ROLLBACK';
  isRolledBack?: boolean;
}

/** How far a file got. */
export interface ResumeRecord {
  salt: string;
  entries: Entry[];
  /** The names of the tables and other objects that the entries may have touched. */
  names: string[];
  /** A digest of the definition of each of those objects that existed, by which a resume notices later changes. */
  shapes: Record<string, string>;
  /** The statement that was about to be sent, with a digest of the part of the schema that it would change. */
  inDoubt?: { entry: Entry; names: string[]; digest: string };
  /** The names in concurrent index builds that may have left an invalid index, which a resume drops. */
  builds: string[];
  /** An earlier file of the same run had stale work (see `StaleWork`), which the next run could not otherwise know. */
  followsStaleWork?: boolean;
}

/** Returns undefined if the record would not fit in the journal's column. */
export function pack(progress: ResumeRecord): string | undefined {
  const packed = deflateRawSync(serialize({ format: FORMAT, progress })).toString('base64');
  return packed.length <= MOST_BYTES ? packed : undefined;
}

/**
 * Returns undefined for a record that another version of Lockstep or Node wrote in a format that this one cannot read.
 */
export function unpack(packed: string): ResumeRecord | undefined {
  try {
    const stored = deserialize(inflateRawSync(Buffer.from(packed, 'base64'))) as {
      format: number;
      progress: ResumeRecord;
    };
    return stored.format === FORMAT ? stored.progress : undefined;
  } catch {
    return undefined;
  }
}

export function isCommittedChange({ role, error, isRolledBack }: Entry): boolean {
  return role === 'change' && !error && !isRolledBack;
}

/** The list of committed statements that errors and `status` show. A long list is cut to fit in the journal. */
export function accountOf(entries: Entry[], obstacle?: string): Account {
  const all = entries.filter(isCommittedChange).map(({ shown }) => shown);
  let bytes = 2000;
  const committed = all.filter((shown) => (bytes += Buffer.byteLength(JSON.stringify(shown)) + 1) < MOST_BYTES);
  return { committed, isCut: committed.length < all.length || obstacle === TOO_LONG, obstacle };
}
