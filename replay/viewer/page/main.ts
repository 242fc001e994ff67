// The page's entry point: the frame around the workspace, and the opening of files.

import { formatBytes } from '../../../src/internal.js';
import { counted } from '../../analysis/printable.js';
import { messageOf } from '../../trace/limits.js';
import type { Overview } from '../protocol.js';
import { PageContext } from './context.js';
import { box, button, type Child, element, facts, fill, note, span } from './dom.js';
import { hideTooltip } from './pointer.js';
import { Remote } from './remote.js';
import { givenTrace } from './source.js';
import { keyHelp } from './toolbar.js';
import { parseAddress, type View } from './view.js';
import { workspace } from './workspace.js';

const title = box('title');
const stage = box('stage');
const picker = element('input', { type: 'file', hidden: true });
const help = element('dialog', { ariaLabel: 'Keys' });
let current: { close(): void } | undefined;

function setTheme(dark: boolean): void {
  document.documentElement.dataset.theme = dark ? 'dark' : 'light';
}

function logo(): HTMLElement {
  return span('logo', element('i'), element('i'), element('i'), element('i'));
}

function header(): HTMLElement {
  return element(
    'header',
    {},
    logo(),
    element('h1', {}, 'vkledger'),
    title,
    button('Open…', 'Open another file, or drop one anywhere', () => picker.click()),
    button('Keys', 'Keyboard and mouse (?)', () => help.showModal()),
    button('◐', 'Light or dark', () => setTheme(document.documentElement.dataset.theme !== 'dark')),
  );
}

function showWelcome(...first: Child[]): void {
  const formats = facts(
    ['vkledger', 'traces, binary or text'],
    ['GFXReconstruct', 'captures, as JSON'],
    ['VMA', 'JSON dumps and CSV recordings'],
    ['Tables', 'id, lower, upper, size'],
  );
  const choose = button('Choose a file', '', () => picker.click(), 'primary');
  const privacy = note('Gzipped or not. The file never leaves this machine.');
  fill(
    stage,
    element(
      'main',
      { className: 'welcome' },
      ...first,
      box('drop', logo(), element('h2', {}, 'Drop a trace here'), choose, formats, privacy),
    ),
  );
}

function showProblem(name: string, error: unknown): void {
  const message = element('p', {}, messageOf(error));
  showWelcome(
    element(
      'div',
      { className: 'notice warning', role: 'alert' },
      element('strong', {}, `${name} could not be opened`),
      message,
    ),
  );
}

function showTitle(name: string, { summary, events }: Overview): void {
  const figures = [
    summary.device,
    ...(summary.snapshot ? [] : [counted(events, 'event')]),
    ...(summary.frames > 0 ? [counted(summary.frames, 'frame')] : []),
    `${summary.snapshot ? '' : 'peak '}${formatBytes(summary.peakLiveBytes)} live, ${formatBytes(summary.peakDeviceBytes)} device`,
  ];
  fill(title, element('strong', {}, name), span('muted', figures.join(' · ')));
}

/** A trace opens where its story is: at the failure that stopped the program, or else the first, or else the peak. */
function startOf({ summary, header }: Overview): Partial<View> {
  // All that a virtual block holds is of one kind.
  const colour = header.setup.virtual ? 'name' : 'kind';
  const failure = summary.fatalFailure ?? summary.firstFailure;
  if (failure) return { colour, at: failure.event, tab: 'explain' };
  return { colour, at: summary.snapshot ? summary.events : summary.peakEvent };
}

async function open(name: string, read: (onProgress: (fraction: number) => void) => Promise<Blob>): Promise<void> {
  current?.close();
  hideTooltip();
  const remote = new Remote();
  current = remote;
  const bar = element('progress', { ariaLabel: 'Loading' });
  remote.onProgress = (fraction) => {
    bar.value = fraction;
  };
  document.title = `${name} · vkledger`;
  fill(title);
  fill(stage, element('main', { className: 'welcome' }, element('h2', {}, `Reading ${name}`), bar));
  try {
    const file = await read(remote.onProgress);
    const overview = await remote.call('open', file);
    const context = new PageContext(
      file,
      remote,
      overview,
      parseAddress(location.hash, overview.events, startOf(overview)),
    );
    current = context;
    showTitle(name, overview);
    fill(stage, workspace(context));
  } catch (error) {
    remote.close();
    if (current === remote) showProblem(name, error);
  }
}

function openFile(file: File | undefined): void {
  if (!file) return;
  // The address of a link waits for its file, but what was chosen in another trace means nothing in this one.
  if (current instanceof PageContext) history.replaceState(null, '', '#');
  void open(file.name, async () => file);
}

function followFiles(): void {
  picker.onchange = () => {
    openFile(picker.files?.[0]);
    picker.value = '';
  };
  for (const type of ['dragover', 'dragleave', 'drop'] as const) {
    addEventListener(type, (event) => {
      if (!event.dataTransfer?.types.includes('Files')) return;
      event.preventDefault();
      document.body.classList.toggle('dropping', type === 'dragover');
      if (type === 'drop') openFile(event.dataTransfer.files[0]);
    });
  }
}

const prefersDark = matchMedia('(prefers-color-scheme: dark)');
prefersDark.onchange = () => setTheme(prefersDark.matches);
setTheme(prefersDark.matches);
fill(
  help,
  element('h2', {}, 'Keys'),
  facts(...keyHelp),
  button('Close', '', () => help.close()),
);
addEventListener(
  'keydown',
  ({ key, target }) => key === '?' && !(target instanceof HTMLInputElement) && help.showModal(),
);
addEventListener('unhandledrejection', ({ reason }) => {
  document.querySelector('.fault')?.remove();
  stage.prepend(element('div', { className: 'notice warning fault', role: 'alert' }, messageOf(reason)));
});
document.body.prepend(header(), stage, picker, help);
followFiles();
const given = givenTrace();
if (given) void open(given.name, given.read);
else showWelcome();
