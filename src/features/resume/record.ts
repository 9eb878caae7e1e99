import { deserialize, serialize } from 'node:v8';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import type { Account } from '../../history/journal';

export const MOST_STATEMENTS = 2000;
// MySQL's TEXT holds 65,535 bytes.
const MOST_BYTES = 64_000;
export const TOO_LONG = `its record grew past ${MOST_STATEMENTS} statements or ${MOST_BYTES / 1000} kB`;
const FORMAT = 1;

/**
 * What a resume does with a statement that it knows:
 * a "change" and a "lookup" in the catalog get their old answer, a "setting" and a "control" of transactions are sent
 * again, and so is a "read", which must give what it gave.
 */
export type Role = 'change' | 'lookup' | 'read' | 'setting' | 'control';

export interface Entry {
  key: string;
  role: Role;
  /** No change is sent before it has come again. */
  isRequired: boolean;
  /** Masked as in the log. */
  shown: string;
  /** What a change or a lookup gave, or the digest of what a read gave. */
  answer?: Buffer | string;
  /** The server's error, which the file caught. */
  error?: Record<string, string | number>;
  /** How it ended the file's transaction, by the way. */
  ends?: 'COMMIT' | 'ROLLBACK';
  isRolledBack?: boolean;
}

/** How far a file got. */
export interface ResumeRecord {
  salt: string;
  entries: Entry[];
  /** Those that the entries may have touched. */
  names: string[];
  /** A digest of the definition of each that existed. */
  shapes: Record<string, string>;
  /** The statement that was about to be sent, with a digest of the part of the schema that it would change. */
  inDoubt?: { entry: Entry; names: string[]; digest: string };
  /** Concurrent builds that may have left an invalid index. */
  builds: string[];
  /** An earlier file of the run has work that is stale, of which the next run would know nothing. */
  followsStaleWork?: boolean;
}

/** Gives nothing where it would not fit. */
export function pack(progress: ResumeRecord): string | undefined {
  const packed = deflateRawSync(serialize({ format: FORMAT, progress })).toString('base64');
  return packed.length <= MOST_BYTES ? packed : undefined;
}

/** Gives nothing for what another version wrote. */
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

/** What a person is told. A long list is cut to fit. */
export function accountOf(entries: Entry[], obstacle?: string): Account {
  const all = entries.filter(isCommittedChange).map(({ shown }) => shown);
  let bytes = 2000;
  const committed = all.filter((shown) => (bytes += Buffer.byteLength(JSON.stringify(shown)) + 1) < MOST_BYTES);
  return { committed, isCut: committed.length < all.length || obstacle === TOO_LONG, obstacle };
}
