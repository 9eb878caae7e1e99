import { setImmediate as nextTurn } from 'node:timers/promises';
import { isLong, isPlainInsert, shapeOf, type Statement } from './statement';

const STRETCH = 100_000;
const BREAK = /(?<=;|\),)/;

/** A statement's text, for finding names and words in. Of a long one, values and what only repeats are left out. */
export async function gistOf({ text, code, multiple }: Statement): Promise<string> {
  if (!isLong(text)) return text;
  if (!multiple && isPlainInsert(code)) return `${text.slice(0, STRETCH)}\n${code}`;
  const distinct = new Set<string>();
  for (let at = 0, end; at < text.length; at = end) {
    const stretch = text.slice(at, at + STRETCH);
    end = at + (stretch.lastIndexOf('\n') + 1 || stretch.lastIndexOf(';') + 1 || stretch.length);
    for (const piece of text.slice(at, end).split(BREAK)) {
      const hasOnlyValues = /^\s*(?:\(|(?:insert|update|delete)\b)/i.test(piece);
      distinct.add(hasOnlyValues ? shapeOf(piece.replace(/'[^']*'/g, "''")) : piece);
    }
    await nextTurn();
  }
  return [...distinct].join('');
}
