import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Dialect } from '../base/dialect';
import { Blocks } from './blocks';
import { nextSpan, type Span } from './spans';

export interface SqlPart {
  text: string;
  line: number;
  /** Its offset in the text that was split. */
  start: number;
  /** The lines that follow COPY … FROM stdin. */
  copyData?: string;
  /**
   * The text in lower case, with comments gone and strings and quoted names emptied, so that it is safe to search for
   * keywords. Beyond WHOLE_CODE_LENGTH, stretches that only repeat, such as the rows of an INSERT, are left out.
   */
  code: string;
}

const WHOLE_CODE_LENGTH = 20_000;
// How many characters are read before the event loop gets a turn.
const STRIDE = 200_000;
const BLANKS = /\s*/y;
// The mysql client's DELIMITER, and psql's commands.
const CLIENT_COMMAND: Record<Dialect, RegExp> = { mysql: /delimiter[ \t]+(\S+).*/iy, postgres: /\\.*/y };
const COPIES_IN = /^copy [^;]*\bfrom stdin\b/;
const COPY_END = /(?<=\n)\\\.(?=\r?\n|$)/g;
const STAND_IN: Record<Span['kind'], string> = { comment: ' ', string: "''", name: '"_"' };

/** One statement's code, as it is read. */
class Code {
  text = '';
  blocks?: Blocks;
  private seen?: Set<string>;
  private endsInBlank = false;

  constructor(private readonly dialect: Dialect) {}

  add(sql: string): void {
    const isLong = this.text.length + sql.length > WHOLE_CODE_LENGTH && this.text !== '';
    if (isLong && !this.blocks && !/[a-z;]/i.test(sql)) return;
    let code = sql.toLowerCase().replace(/(?:\s|\/\*m?!\d*|\*\/)+/g, ' ');
    if (this.text === '') code = code.trimStart();
    if (this.text === '' && Blocks.mayHaveBody(code)) this.blocks = new Blocks(this.dialect, code);
    this.blocks?.read(code);
    if (!isLong) return this.append(code);
    for (const words of code.replace(/\b\d+\b/g, '0').split(/(?<=\),)/)) {
      if (this.seen?.has(words)) continue;
      (this.seen ??= new Set()).add(words);
      this.text += words;
    }
  }

  append(code: string): void {
    if (this.text.length > WHOLE_CODE_LENGTH) return;
    this.text += code.startsWith(' ') && (this.text === '' || this.endsInBlank) ? code.slice(1) : code;
    this.endsInBlank = code ? code.endsWith(' ') : this.endsInBlank;
  }
}

/** Cuts SQL into statements. It knows quotes, comments and routine bodies. A line of psql's is a part of its own. */
export function* splitSql(sql: string, dialect: Dialect): Generator<SqlPart> {
  for (const part of scan(sql, dialect, {})) if (part) yield part;
}

interface Reader {
  firstLine?: number;
  onComment?: (comment: Span) => void;
}

/** Splits as `splitSql` does, but yields to the event loop, so that a long text holds up no heartbeat or signal. */
export async function splitLongSql(
  sql: string,
  dialect: Dialect,
  onPart: (part: SqlPart) => void,
  reader: Reader = {},
): Promise<void> {
  for (const part of scan(sql, dialect, reader)) {
    if (part) onPart(part);
    else await nextTurn();
  }
}

/** Yields the parts, and undefined after each STRIDE characters, where the caller may pause. */
function* scan(sql: string, dialect: Dialect, { firstLine = 1, onComment }: Reader): Generator<SqlPart | undefined> {
  let delimiter = ';';
  let strideEnd = STRIDE;
  let [at, line, lineEnd] = [0, firstLine, sql.indexOf('\n')];
  // The next span and delimiter are searched for again only once they have been passed, which keeps the work linear.
  let span = nextSpan(sql, 0, dialect);
  let stop = sql.indexOf(delimiter);
  const moveTo = (position: number): void => {
    at = position;
    if (span && span.start < at) span = nextSpan(sql, at, dialect);
    if (stop >= 0 && stop < at) stop = sql.indexOf(delimiter, at);
  };
  const matchAt = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = at;
    return pattern.exec(sql);
  };

  while (at < sql.length) {
    moveTo(at + matchAt(BLANKS)![0].length);
    if (span?.start === at && span.kind === 'comment') {
      onComment?.(span);
      moveTo(span.end);
      continue;
    }
    const start = at;
    for (; lineEnd >= 0 && lineEnd < start; lineEnd = sql.indexOf('\n', lineEnd + 1)) line++;
    const command = matchAt(CLIENT_COMMAND[dialect]);
    if (command) {
      if (command[1]) [delimiter, stop] = [command[1], 0];
      else yield { text: command[0], line, start, code: command[0] };
      moveTo(at + command[0].length);
      continue;
    }

    const code = new Code(dialect);
    for (;;) {
      if (at > strideEnd) {
        strideEnd = at + STRIDE;
        yield undefined;
      }
      const end = stop < 0 ? sql.length : stop;
      const plain = sql.slice(at, Math.min(span?.start ?? end, end));
      // An INSERT whose rows are all numbers has no strings to divide it up, so a long stretch is cut after a row.
      const rowEnd = plain.length > WHOLE_CODE_LENGTH ? plain.indexOf('),', WHOLE_CODE_LENGTH / 2) : -1;
      code.add(rowEnd < 0 ? plain : plain.slice(0, rowEnd + 2));
      if (rowEnd >= 0) {
        moveTo(at + rowEnd + 2);
      } else if (span && span.start < end) {
        if (span.kind === 'comment') onComment?.(span);
        code.append(STAND_IN[span.kind]);
        moveTo(span.end);
      } else if (stop >= 0 && delimiter === ';' && code.blocks?.endsAtSemicolon() === false) {
        code.append(';');
        moveTo(stop + 1);
      } else {
        const part: SqlPart = { text: sql.slice(start, end).trimEnd(), line, start, code: code.text.trimEnd() };
        const data = dialect === 'postgres' && COPIES_IN.test(part.code) ? copyDataAfter(sql, end) : undefined;
        if (data) yield { ...part, copyData: data.text };
        else if (part.code) yield part;
        moveTo(data?.next ?? end + delimiter.length);
        break;
      }
    }
  }
}

/** Reads the data of a COPY as psql does: from the next line up to a line of `\.`, or to the end of the text. */
function copyDataAfter(sql: string, statementEnd: number): { text: string; next: number } {
  const start = sql.indexOf('\n', statementEnd) + 1 || sql.length;
  COPY_END.lastIndex = start;
  const end = COPY_END.exec(sql)?.index ?? sql.length;
  return { text: sql.slice(start, end), next: end + 2 };
}
