from mmrm_pipeline.cli.main import main

main(prog_name="mmrm-pipeline")
