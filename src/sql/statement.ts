import type { Facts } from './facts';

/** What a file sends in one message, and how. */
export interface Statement {
  text: string;
  facts: Facts;
  /** Its statements, where it has more than one. */
  parts?: Statement[];
  /**
   * It stood before the BEGIN or ROLLBACK of its query, and the BEGIN in front of it is Lockstep's. If it fails, no
   * transaction may stay open, since none would if the query had been sent whole.
   */
  isImplicit?: boolean;
  values?: unknown;
  /** It goes through mysql2's `execute`, which prepares it, and not `query`, which puts the values into the text. */
  isPrepared?: boolean;
  /** What else the file gave the driver. */
  options?: object;
  onFields?: (fields: unknown) => void;
  /** Sequelize's type parsers, in the form that the driver takes. */
  parsers?: unknown;
  /** A cursor or a COPY, which talks to the server by itself. */
  stream?: object;
  /** The rows of a SQL file's COPY … FROM stdin. */
  copyData?: string;
  /** How many of a SQL file's statements it stands for. */
  batched?: number;
}

const LONG_TEXT = 200_000;

export function isLong(text: string): boolean {
  return text.length > LONG_TEXT;
}
