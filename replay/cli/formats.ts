/** What `convert` writes, in the order that their endings are tried. */
export const outputFormats = {
  binary: { description: 'a binary trace', endings: ['.vkl'] },
  text: { description: 'a text trace', endings: ['.jsonl', '.ndjson'] },
  perfetto: { description: 'counters for ui.perfetto.dev', endings: ['.perfetto.json', '.perfetto'] },
  'vma-json': { description: "VMA's JSON dump", endings: ['.json'] },
};
export type OutputFormat = keyof typeof outputFormats;
