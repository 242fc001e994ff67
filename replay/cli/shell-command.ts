/** In double quotes cmd.exe still expands a `%`, and a program takes backslashes before a quote as escapes. */
function quoteForWindows(word: string): string {
  const quote = (part: string) => `"${part.replace(/(\\*)("|$)/g, '$1$1$2$2')}"`;
  return word.split('%').map(quote).join('^%');
}

function quote(word: string): string {
  if (/^[\w./:@+=-]+$/.test(word)) return word;
  return process.platform === 'win32' ? quoteForWindows(word) : `'${word.replaceAll("'", "'\\''")}'`;
}

/** A command that this system's shell takes as exactly these words. */
export function shellCommand(words: readonly string[]): string {
  return words.map(quote).join(' ');
}
