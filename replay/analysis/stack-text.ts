// Stacks, as short as a report needs them.
import { baseName } from '../symbols/fold.js';
import { formatFrame, type Stack, type StackFrame } from '../trace/stack.js';

/** How many frames fit on one line. */
export const mostFramesShown = 3;
const longestFunction = 60;

/** A call site without the folders of its files, which the JSON keeps. */
export function shortSite(site: string): string {
  const frames = site.slice(0, 2000).split(' < ');
  return frames.map((frame) => frame.replace(/[^(@]*[/\\]/, '').replace(/(:\d+):\d+/, '$1')).join(' < ');
}

/** A function's name without what a compiler adds to it: parameters, template arguments and suffixes. */
export function bareFunction({ function: name = '' }: StackFrame): string {
  let bare = name.slice(0, 2000).replaceAll('(anonymous namespace)::', '');
  const innermost = /(?<=\w)<[^<>]*>|(?<=[\w\]]|operator\(\))(?<!\boperator)\([^()]*\)( const)?/g;
  for (let before = ''; bare !== before; bare = bare.replace(innermost, '')) before = bare;
  // Parameters that hold a function's type are left over.
  return bare.replace(/(?<=\w)(?<!\boperator)\(.*/s, '').replace(/(\.(isra|constprop|part|cold)(\.\d+)?)+$/, '');
}

/** A frame with its bare function, and without its file's folders. */
export function shortFrame(frame: StackFrame): string {
  const bare = bareFunction(frame);
  const name = bare.length > longestFunction ? `…${bare.slice(1 - longestFunction)}` : bare;
  return formatFrame({ ...frame, function: name, file: frame.file && baseName(frame.file) });
}

/** The first few frames, joined by ` < `. */
export function shortStack(stack: Stack): string {
  return stack.slice(0, mostFramesShown).map(shortFrame).join(' < ');
}
