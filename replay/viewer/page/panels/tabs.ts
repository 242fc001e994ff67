import { diffTab } from './diff-panel.js';
import { eventsTab } from './events-panel.js';
import { explainTab } from './explain-panel.js';
import { leaksTab } from './leaks-panel.js';
import { liveTab } from './live-panel.js';
import type { Tab } from './tab.js';

/** Every tab, from the left. */
export const tabs: readonly Tab[] = [liveTab, explainTab, leaksTab, diffTab, eventsTab];
