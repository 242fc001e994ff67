import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { needProgram } from '../needs.js';
import { launchFirefox } from './firefox.js';
import { churn, leakyGame, MiB } from './scenes.js';
import { folder, saved, vkledger } from './support.js';

test('a saved page works in Firefox, with two traces or a long one', { timeout: 240_000 }, async (context) => {
  const send = await launchFirefox(needProgram(context, 'firefox-esr', 'firefox'));
  const run = (read, ...args) => send('ExecuteScript', { script: `return (${read})(...arguments)`, args });
  const eventually = (...question) => expect.poll(() => run(...question), { timeout: 60_000 });
  const textOf = (selector) => eventually((query) => document.querySelector(query)?.textContent ?? '', selector);
  const act = (type, ...actions) => send('PerformActions', { actions: [{ type, id: type, actions }] });
  const press = (value) => act('key', { type: 'keyDown', value }, { type: 'keyUp', value });
  const open = (name, hash, ...files) => {
    expect(vkledger('view', ...files, '-o', name).status).toBe(0);
    return send('Navigate', { url: `${pathToFileURL(folder)}/${name}#${hash}` });
  };

  const files = [saved('before.vkl', leakyGame()), saved('after.vkl', leakyGame({ sparkBytes: MiB / 2 }))];
  await open('two.html', 'pane=both', ...files);
  await textOf('.sums tbody tr').toBe('Live memory42.0 MiB67.0 MiB+25.0 MiB');
  await eventually(() => {
    const valuesOf = (canvas) => new Set(canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data);
    return [...document.querySelectorAll('canvas')].map((canvas) => valuesOf(canvas).size > 20);
  }).toEqual([true, true, true]);
  const [x, y] = await run(() => {
    const { left, top } = document.querySelector('.flame canvas').getBoundingClientRect();
    return [Math.round(left + 100), Math.round(top + 35)];
  });
  await act(
    'pointer',
    { type: 'pointerMove', x, y },
    { type: 'pointerDown', button: 0 },
    { type: 'pointerUp', button: 0 },
  );
  await textOf('.filter bdi').toMatch(/^\w+ \(\w+\.cpp\)$/);
  await press('p');
  await textOf('#explain-panel .answer').toContain('Nothing failed');

  // Long enough for its first events to have been put away, and fetched again.
  await open('long.html', 'at=1000&tab=events', saved('long.vkl', churn(200_000)));
  await textOf('#events-panel .chosen').toMatch(/^1,000./);
  await textOf('.messages .problems').toBe('');
});
