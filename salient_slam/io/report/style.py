"""The report's style sheet."""

STYLE = """
* { box-sizing: border-box }
body { margin: 0; background: #f6f7f9; color: #1f2938; font: 15px/1.5 system-ui, sans-serif }
main { max-width: 1080px; margin: auto; padding: 28px 20px 48px }
h1 { margin: 0; font-size: 26px; letter-spacing: -0.01em }
h2 { margin: 0 0 12px; font-size: 17px }
header p, figcaption, footer, dt { color: #5b6677 }
header p, li { overflow-wrap: anywhere }
header p { margin: 2px 0 0 }
footer { margin-top: 20px; font-size: 13px }
section, .figures div { background: #fff; border: 1px solid #e1e5eb; border-radius: 10px }
section { margin-top: 16px; padding: 18px 20px }
ul { margin: 0; padding-left: 20px }
.verdict { border-left: 6px solid #009e73 }
.verdict.doubtful { border-left-color: #c0262d; background: #fdf3f3 }
.verdict h2 { margin-bottom: 4px }
.verdict h3 { margin: 12px 0 4px; font-size: 15px }
.verdict p { margin: 0 }
figure { margin: 0 }
figcaption { margin-top: 6px; font-size: 13px }

.figures, .tables, .samples { display: grid; gap: 12px }
.figures { margin: 18px 0 0; grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)) }
.figures div { padding: 12px 20px }
dt { font-size: 13px }
dd { margin: 0; font-size: 24px; font-weight: 600 }
.samples { grid-template-columns: repeat(auto-fill, minmax(min(300px, 100%), 1fr)) }
.samples img { display: block; width: 100%; border-radius: 6px }
.tables { gap: 20px 36px; align-items: start }
.tables { grid-template-columns: repeat(auto-fit, minmax(260px, 1fr)) }
table { width: 100%; border-collapse: collapse; font-size: 14px }
caption { padding-bottom: 4px; font-weight: 600; text-align: left }
th, td { padding: 4px 0; border-top: 1px solid #edf0f4 }
th { font-weight: 400; text-align: left }
td { font-variant-numeric: tabular-nums; text-align: right }

.map input { position: absolute; opacity: 0 }
.map label { display: inline-block; margin: 0 18px 10px 0; font-size: 14px; cursor: pointer }
.map input:not(:checked) + label { opacity: 0.4; text-decoration: line-through }
.map input:focus-visible + label { outline: 2px solid #0b5cc4 }
.map i, .rooms i { display: inline-block; margin-right: 6px; border: 5px solid; border-radius: 50% }
svg { display: block; width: 100%; background: #eceff3; border-radius: 6px }
svg text { fill: #6b7686; font-size: 11px }
.cells { image-rendering: pixelated }
.ruler { stroke: #1f2938; stroke-opacity: 0.08 }
polyline { fill: none; stroke: currentColor; stroke-linejoin: round; stroke-width: 1.4 }
.dashed { stroke-dasharray: 5 4 }
.bold { stroke-width: 2.2 }
.start { fill: #fff; stroke: currentColor; stroke-width: 2.5 }
.end { fill: currentColor; stroke: #fff; stroke-width: 1.2 }
.door { stroke-width: 5; stroke-linecap: round }
.node, svg .name { stroke: #fff; paint-order: stroke; stroke-width: 2.5 }
svg .name { fill: currentColor; font-size: 13px; font-weight: 600; text-anchor: middle }
.rooms th { color: #5b6677; border: 0 }
.rooms td { text-align: left; vertical-align: top; white-space: pre-wrap; overflow-wrap: anywhere }
.rooms { table-layout: fixed }
.closures td { text-align: left; vertical-align: top; padding-right: 12px }
.closure { fill: transparent; stroke: currentColor; stroke-width: 2 }
.sensors { table-layout: fixed }
.sensors th + th { color: #5b6677; text-align: right; overflow-wrap: anywhere }
.sensors tr:first-child th { border: 0; vertical-align: bottom }
.unrevealed { color: #8b94a3; font-style: italic }
.landmark { fill: currentColor }
.landmark ellipse { fill-opacity: 0.1; stroke: currentColor; stroke-opacity: 0.55 }
"""
