import type { Dialect } from '../base/dialect';
import { condensedSql, withoutValues } from './condensed';
import { type Analyze, canWrite, combine, type Facts, factsWith, isTransactionControl, UNKNOWN } from './facts';
import { splitLongSql, splitSql, type SqlPart } from './split';
import { isLong, type Statement } from './statement';

const MOST_REMEMBERED = { statements: 500, length: 4000 };

/** Turns a query's text into statements with their facts. */
export class QueryParser {
  /** Caches facts by a statement's text without its values, since a loop sends the same few statements many times. */
  private readonly remembered = new Map<string, Facts>();

  constructor(
    readonly dialect: Dialect,
    private readonly analyze: Analyze,
  ) {}

  /**
   * A query is one statement to Lockstep, even if it has several parts. But on PostgreSQL one with BEGIN, COMMIT or
   * ROLLBACK among its parts comes back in pieces, so that the mark can be written between them.
   */
  parse(text: string): Statement[] {
    const facts = this.remembered.get(this.keyOf(text));
    if (facts) return [{ text, facts }];
    return this.assemble([...splitSql(text, this.dialect)], text);
  }

  /** Does the same as `parse`, without blocking the event loop. */
  async parseLong(text: string): Promise<Statement[]> {
    const parts: Statement[] = [];
    await splitLongSql(text, this.dialect, (part) => parts.push(this.statementOf(part)));
    return parts.length === 1 ? [{ ...parts[0]!, text }] : this.inPieces(parts, text);
  }

  /** For text that is known to be one statement. */
  statementOf({ text, code }: Pick<SqlPart, 'text' | 'code'>): Statement {
    const key = this.keyOf(text);
    let facts = this.remembered.get(key);
    if (facts) return { text, facts };

    const readable = isLong(text) ? condensedSql(text, code) : text;
    facts = readable === undefined ? UNKNOWN : this.analyze(readable);
    // The key leaves out strings, but the facts about a DO block or a set_config() call come from their strings. So
    // those are not cached: another statement with the same key could have other facts.
    if (key && (facts.kind === 'read' || facts.kind === 'rows') && !facts.isBlock && facts.settings.length === 0) {
      if (this.remembered.size >= MOST_REMEMBERED.statements) this.remembered.clear();
      this.remembered.set(key, facts);
    }
    return { text, facts };
  }

  private keyOf(text: string): string {
    return text.length < MOST_REMEMBERED.length ? withoutValues(text, this.dialect) : '';
  }

  private assemble(parts: SqlPart[], text: string): Statement[] {
    if (parts.length === 1) return [this.statementOf({ text, code: parts[0]!.code })];
    return this.inPieces(
      parts.map((part) => this.statementOf(part)),
      text,
    );
  }

  private inPieces(parts: Statement[], text: string): Statement[] {
    if (this.dialect === 'mysql' || !parts.some(({ facts }) => isTransactionControl(facts))) {
      return [asOne(parts, text)];
    }

    const pieces: Statement[] = [];
    let group: Statement[] = [];
    let hasBegun = false;
    for (const part of parts) {
      const { kind } = part.facts;
      if (!isTransactionControl(part.facts)) {
        group.push(part);
        continue;
      }
      // In a query such as `INSERT …; BEGIN; …` or `INSERT …; ROLLBACK`, the server takes the INSERT into the
      // transaction. Sent as a piece by itself it would commit, so it gets a BEGIN in front.
      const isImplicit = !hasBegun && kind !== 'commit' && group.some(({ facts }) => canWrite(facts));
      if (isImplicit) pieces.push(control('BEGIN'));
      if (group.length) pieces.push({ ...asOne(group), isImplicit });
      pieces.push(part);
      [group, hasBegun] = [[], kind === 'begin'];
    }
    return group.length ? [...pieces, asOne(group)] : pieces;
  }
}

export function control(text: 'BEGIN' | 'COMMIT' | 'ROLLBACK'): Statement {
  return { text, facts: factsWith({ kind: text.toLowerCase() as Facts['kind'] }) };
}

// The semicolon goes on a new line, because a statement may end in a line comment.
function asOne(parts: Statement[], text = parts.map((part) => part.text).join('\n;')): Statement {
  return parts.length === 1 ? parts[0]! : { text, parts, facts: combine(parts.map(({ facts }) => facts)) };
}
