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

/** A frame without its file's folders, and without what a compiler adds to a function's name. */
export function shortFrame(frame: StackFrame): string {
  const whole = frame.function
    ?.slice(0, 2000)
    .replace(/(?<=[\w>)\]])\((?!\)\(|anonymous).*/s, '')
    .replace(/(\.(isra|constprop|part|cold)(\.\d+)?)+$/, '');
  const name = whole && whole.length > longestFunction ? `…${whole.slice(1 - longestFunction)}` : whole;
  return formatFrame({ ...frame, function: name, file: frame.file && baseName(frame.file) });
}

/** The first few frames, joined by ` < `. */
export function shortStack(stack: Stack): string {
  return stack.slice(0, mostFramesShown).map(shortFrame).join(' < ');
}
