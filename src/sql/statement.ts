import type { Facts } from './facts';

/** What a file sends in one message, and how. */
export interface Statement {
  text: string;
  facts: Facts;
  /** Its statements, where it has more than one. */
  parts?: Statement[];
  /** It came before the BEGIN of its query, so that its failure leaves no transaction open. */
  isImplicit?: boolean;
  values?: unknown;
  /** mysql2's `execute`, where its `query` would put the values into the text. */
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
