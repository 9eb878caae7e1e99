export const COLUMNS = 80;
// A quoted "lockstep …" command counts as one word, so that it stays on one line and can be copied. So does a short
// note such as "(from the environment)".
const WORD = /\S*"lockstep [^"\n]*"\S*|\(from [^()\n]{1,40}(?:\([^()\n]{1,20}\))?\)|\S+/g;

/** Wraps text between words. The first line begins at column `start`, and the others are indented to `indent`. */
export function wrap(text: string, start = 0, indent = start): string {
  const lines = text.split('\n').flatMap((paragraph, at) => {
    let room = COLUMNS - (at === 0 ? start : indent);
    if (paragraph.length <= room) return paragraph;
    const filled = [''];
    for (const word of paragraph.match(WORD) ?? []) {
      const longer = filled.at(-1) ? `${filled.at(-1)} ${word}` : word;
      if (longer.length <= room || !filled.at(-1)) filled[filled.length - 1] = longer;
      else filled.push(word);
      if (filled.length > 1) room = COLUMNS - indent;
    }
    return filled;
  });
  return lines.join(`\n${' '.repeat(indent)}`);
}
